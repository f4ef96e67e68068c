"""What may be wrong with a finished fit, and the warnings that say so."""
