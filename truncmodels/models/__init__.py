"""The model classes, and the steps of ``fit``."""
