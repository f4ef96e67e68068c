"""Optimisers, set learning and the published algorithm, on plain arrays."""
