"""What a model assumes about its errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

from truncmodels._typing import Values
from truncmodels.likelihood.distributions import FAMILIES, IN_LOGS, Family
from truncmodels.likelihood.links import Ancillary
from truncmodels.likelihood.transformation import IDENTITY, LOG, Transformation

# A spread of twenty residual deviations leaves the responses exponential on their set.
_SPREAD = Ancillary("sigma", "size", start=0.5, farthest=20.0, adds_variance=True)


@dataclass(frozen=True)
class ErrorModel:
    """A distribution, and those of its parameters that are known.

    Attributes
    ----------
    fixed : tuple of (name, value)
        The shape parameters that are given.
    sigma : float, optional
        The scale, if it is given and the same for all rows.
    sigma_per_row : bool
        Whether each row comes with its own scale.
    transformation : Transformation
        The function of the response that has these errors.
    measured : bool
        Whether each row's own scale is only its ``response_se``. Sigma is then the spread of
        the true values, and the two variances add up.
    limits_on_z : bool
        Whether the survival set is of the response over that standard error.
    """

    dist: str = "normal"
    fixed: tuple[tuple[str, float], ...] = ()
    sigma: float | None = None
    sigma_per_row: bool = False
    transformation: Transformation = IDENTITY
    measured: bool = False
    limits_on_z: bool = False

    def called(self, name: str) -> ErrorModel:
        """The same with the family and the transformation that a value of ``dist`` means."""
        transformation = LOG if name in IN_LOGS else IDENTITY
        return replace(self, dist=IN_LOGS.get(name, name), transformation=transformation)

    @property
    def name(self) -> str:
        """That value of ``dist``."""
        names = {family: name for name, family in IN_LOGS.items() if self.transformation}
        return names.get(self.dist, self.dist)

    @property
    def known_scale(self) -> bool:
        """Whether the scale is not estimated, but for any ``spread``."""
        return self.sigma is not None or self.sigma_per_row

    @property
    def spread(self) -> tuple[Ancillary, ...]:
        """Sigma, if it is estimated beside known standard errors."""
        return (_SPREAD,) if self.measured and self.sigma is None else ()

    @property
    def free_shapes(self) -> tuple[Ancillary, ...]:
        """The shape parameters that are estimated."""
        return tuple(s for s in FAMILIES[self.dist].shapes if s.name not in dict(self.fixed))

    def family(self, *free: Values) -> Family:
        """The distribution, given a value for each of ``free_shapes``."""
        values = dict(self.fixed) | {s.name: v for s, v in zip(self.free_shapes, free)}
        family = FAMILIES[self.dist]
        return family(*(values[shape.name] for shape in family.shapes))

    def __str__(self) -> str:
        text = self.name + "".join(f"({value:g})" for _, value in self.fixed)
        if self.sigma_per_row and not self.measured:
            return f"{text}, sigma given"
        text += ", known se" * self.measured
        return text + ("" if self.sigma is None else f", sigma={self.sigma:.4g}")
