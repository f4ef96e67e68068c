"""Parameters beside the coefficients and sigma, and the scales they are optimised on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from truncmodels._typing import Values


@dataclass(frozen=True)
class Ancillary:
    """A parameter such as the degrees of freedom.

    Attributes
    ----------
    link : {"identity", "log", "inverse"}
        The function of it that is optimised. With the last two it must be positive.
    start : float
        Where the search for it starts.
    advice : str
        What it means, and what to do, if its estimate runs away.
    largest : float, optional
        For the inverse link, the value that counts as infinite.
    """

    name: str
    link: Literal["identity", "log", "inverse"]
    start: float
    advice: str = ""
    largest: float | None = None

    @property
    def positive(self) -> bool:
        """Whether zero is impossible, so that a test of zero means nothing."""
        return self.link != "identity"

    def to_working(self, value: Values) -> Values:
        """The link."""
        if self.link == "identity":
            return value
        return np.log(value) if self.link == "log" else 1 / value

    def from_working(self, working: Values) -> Values:
        """The inverse of the link."""
        if self.link == "identity":
            return working
        return np.exp(working) if self.link == "log" else 1 / working

    def link_derivatives(self, value: float) -> tuple[float, float]:
        """The first and second derivative of the link."""
        if self.link == "identity":
            return 1.0, 0.0
        return (
            (1 / value, -1 / value**2) if self.link == "log" else (-1 / value**2, 2 / value**3)
        )
