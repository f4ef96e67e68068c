"""Regression in which some responses are recorded only as beyond a limit."""
