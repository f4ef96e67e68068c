"""Reading patsy formulas, and keeping what new rows and saved files need of them."""
