"""``method="robust"``: a flexible model fills in the rows that were cut."""
