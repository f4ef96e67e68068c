"""The parts of the model and results classes that deal in pandas and statsmodels."""
