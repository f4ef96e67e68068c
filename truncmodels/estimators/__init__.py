"""Estimators, their optimisers and set learning, on plain arrays."""
