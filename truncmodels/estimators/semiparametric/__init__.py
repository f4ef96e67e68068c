"""Trimmed and censored estimators, which minimise a loss and assume no distribution."""
