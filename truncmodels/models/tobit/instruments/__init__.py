"""The Tobit model with ``first_stage``, for one endogenous regressor."""
