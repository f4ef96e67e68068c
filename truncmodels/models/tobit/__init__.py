"""Regression in which some responses are recorded only as beyond a limit."""

from truncmodels.models.tobit.model import Tobit

__all__ = ["Tobit"]
