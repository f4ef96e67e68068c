"""Covariances. They see an estimator only through its ``Refitter``."""
