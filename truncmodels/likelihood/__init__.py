"""Survival sets, error distributions, and the likelihood with its derivatives."""
