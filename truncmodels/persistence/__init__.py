"""Saved models and results. See ``schema`` for what a file holds."""
