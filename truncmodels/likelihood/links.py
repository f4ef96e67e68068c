"""Parameters beside the coefficients and sigma, and the scales they are optimised on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from truncmodels._typing import Values
from truncmodels.notes import Note

_RUNS_AWAY = Note("a parameter of the errors runs away.")


@dataclass(frozen=True)
class Ancillary:
    """A parameter such as the degrees of freedom.

    Attributes
    ----------
    link : {"identity", "log", "inverse", "logit", "atanh", "size"}
        The function of ``(value - origin) / unit`` that is optimised.
    start : float
        Where the search for it starts.
    if_runaway : Note
        What it means, and what to do, if its estimate runs away.
    largest : float, optional
        For the inverse link, the value that counts as infinite.
    farthest : float
        The size of the working parameter at which it has run away.
    adds_variance : bool
        Whether it is the deviation of a further normal error, in the units of sigma.
    """

    name: str
    link: Literal["identity", "log", "inverse", "logit", "atanh", "size"]
    start: float
    if_runaway: Note = _RUNS_AWAY
    largest: float | None = None
    origin: float = 0.0
    unit: float = 1.0
    farthest: float = np.inf
    adds_variance: bool = False

    @property
    def positive(self) -> bool:
        """Whether zero is impossible, so that a test of zero means nothing."""
        return self.link not in ("identity", "atanh")

    @property
    def is_correlation(self) -> bool:
        """Whether it lies between -1 and 1, whichever link it has."""
        return self.link == "atanh" or self.name == "rho"

    def to_working(self, value: Values) -> Values:
        """The link."""
        return _LINKS[self.link][0]((value - self.origin) / self.unit)

    def from_working(self, working: Values) -> Values:
        """The inverse of the link."""
        return self.origin + self.unit * _LINKS[self.link][1](working)

    def link_derivatives(self, value: float) -> tuple[float, float]:
        """The first and second derivative of the link."""
        first, second = _LINKS[self.link][2]((value - self.origin) / self.unit)
        return first / self.unit, second / self.unit**2


#: Each link, its inverse, and its first two derivatives.
_LINKS: dict[str, tuple[Any, Any, Any]] = {
    "identity": (np.positive, np.positive, lambda v: (1.0, 0.0)),
    # For a parameter whose sign means nothing, so that zero is not a boundary for the search.
    "size": (np.positive, np.abs, lambda v: (1.0, 0.0)),
    "log": (np.log, np.exp, lambda v: (1 / v, -1 / v**2)),
    "inverse": (np.reciprocal, np.reciprocal, lambda v: (-1 / v**2, 2 / v**3)),
    "atanh": (np.arctanh, np.tanh, lambda v: (1 / (1 - v * v), 2 * v / (1 - v * v) ** 2)),
    "logit": (
        special.logit,
        special.expit,
        lambda v: (1 / (v - v * v), (2 * v - 1) / (v - v * v) ** 2),
    ),
}
