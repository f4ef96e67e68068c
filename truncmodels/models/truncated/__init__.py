"""``TruncatedOLS``: its definition and the variants of that, its results, and the class."""
