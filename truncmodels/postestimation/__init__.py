"""Predictions, margins and tests, on plain arrays."""
