"""What can be predicted of a row, as formulas in its fitted distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions import Family
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.soft_ends import SoftEnd
from truncmodels.likelihood.softly_truncated import truncated
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import clipped
from truncmodels.likelihood.truncated import Truncated


@dataclass(frozen=True)
class FittedRows:
    """Rows at given parameters. Locations, ends and caps are measured from ``origin``.

    Attributes
    ----------
    indices, extra : dict
        The index of each further equation, and the model's own parameters.
    exponentiate : bool
        Whether a mean is that of exp(y), for normal errors.
    """

    family: Family
    loc: Array
    scale: Array
    ends: Ends
    soft: tuple[SoftEnd, ...]
    caps: Any
    origin: Values
    indices: Mapping[str, Array]
    extra: Mapping[str, float]
    exponentiate: bool

    def law(self, ends: Ends) -> Truncated:
        """The distribution of the response, given that it is in some intervals."""
        return truncated(self.family, ends, self.soft, self.loc, self.scale)

    def mean(self, ends: Ends) -> Array:
        """The mean of that distribution."""
        if not self.exponentiate:
            return self.law(ends).mean()
        # Multiplying a normal density by exp(y) moves its centre by its variance.
        tilted = replace(self, loc=self.loc + self.scale**2).law(ends).log_survival
        return self.exponentiated(tilted - self.law(ends).log_survival)

    def exponentiated(self, log_factor: Values = 0.0) -> Array:
        """The population's mean of exp(y), times a factor."""
        return np.exp(self.origin + self.loc + self.scale**2 / 2 + log_factor)

    @property
    def uncensored_ends(self) -> Ends:
        """The intervals in which a response is recorded as it is."""
        return clipped(self.ends, *self.caps)

    def recorded_mean(self, uncensored: Array, on_left: Array, on_right: Array) -> Array:
        """The mean of the response as recorded, from its chance of each kind of record."""
        caps = [np.exp(self.origin + cap) if self.exponentiate else cap for cap in self.caps]
        with np.errstate(invalid="ignore"):
            parts = zip(
                (uncensored, on_left, on_right), (self.mean(self.uncensored_ends), *caps)
            )
            return sum((np.where(p == 0, 0, p * value) for p, value in parts), np.zeros(1))


#: The distribution of some rows' responses at some working parameters.
Law = Callable[[Parameterization, Array, Regressors], Truncated]


@dataclass(frozen=True)
class Quantity:
    """One value of ``which``.

    Attributes
    ----------
    words : str
        Its name in a title.
    kind : {"linear", "level", "variance", "chance"}
        A level is a value that the response could have. The kind decides the scale of
        confidence intervals.
    responses : callable, optional
        The distribution of new responses around it, for prediction intervals.
    unused : tuple of str
        The equations whose regressors it does not need.
    """

    words: str
    kind: Literal["linear", "level", "variance", "chance"]
    formula: Callable[[FittedRows], Array]
    responses: Law | None = None
    unused: tuple[str, ...] = ()


def _population(
    parameterization: Parameterization, working_params: Array, rows: Regressors
) -> Truncated:
    return parameterization.distribution(working_params, replace(rows, support=Support()))


def _linear(rows: FittedRows) -> Array:
    return rows.exponentiated() if rows.exponentiate else rows.loc


LINEAR = Quantity("the population mean", "linear", _linear, _population)
MEAN = Quantity("the observed mean", "level", lambda rows: rows.mean(rows.ends), Objective.law)
VARIANCE = Quantity("the observed variance", "variance", lambda rows: rows.law(rows.ends).var())
SURVIVAL = Quantity(
    "the probability of survival", "chance", lambda rows: np.exp(rows.law(rows.ends).log_mass())
)
