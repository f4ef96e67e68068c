"""Covariances, predictions, margins and tests, on plain arrays."""
