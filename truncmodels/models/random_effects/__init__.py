"""``random_effects``: a normal effect for each group of a censored regression."""
