"""What ``fit`` returns: the layer that deals in pandas and statsmodels."""
