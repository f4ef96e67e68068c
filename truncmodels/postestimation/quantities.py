"""What can be predicted of a row, as formulas in its fitted distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.distributions import Family
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.recorded import Capped, in_own_units
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.softly_truncated import truncated
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import WHOLE_LINE, clipped
from truncmodels.likelihood.transformation import Transformation
from truncmodels.likelihood.truncated import Truncated


@dataclass(frozen=True)
class FittedRows:
    """Rows at given parameters. Locations, ends and caps are measured from ``origin``.

    Attributes
    ----------
    indices, extra : dict
        The index of each further equation, and the model's own parameters.
    transformation : Transformation
        What is undone to give a response in its own units.
    """

    family: Family
    loc: Array
    scale: Array
    ends: Ends
    soft: tuple[Stretch, ...]
    caps: Any
    origin: Values
    indices: Mapping[str, Array]
    extra: Mapping[str, float]
    transformation: Transformation
    curve: Curve | None = None

    def law(self, ends: Ends) -> Truncated:
        """The distribution of the response, given that it is in some intervals."""
        return truncated(
            self.family, ends, self.soft, self.loc, self.scale, self.curve, self.origin
        )

    def population(self) -> Truncated:
        """The same before any row is lost."""
        return Truncated(self.family, list(WHOLE_LINE), self.loc, self.scale)

    def in_own_units(self, law: Truncated) -> Truncated:
        """One of their distributions, with any transformation undone."""
        return in_own_units(law, self.transformation, self.origin)

    def capped(self, chances: tuple[Array, Array, Array]) -> Truncated:
        """The response as recorded, from its chance of each kind of record."""
        return Capped(self.law(self.uncensored_ends), self.caps, chances)

    @property
    def uncensored_ends(self) -> Ends:
        """The intervals in which a response is recorded as it is."""
        return clipped(self.ends, *self.caps)


#: The distribution of some rows' responses at some working parameters.
Law = Callable[[Parameterization, Array, Regressors], Truncated]


@dataclass(frozen=True)
class Quantity:
    """One value of ``which``.

    Attributes
    ----------
    words : str
        Its name in a title.
    kind : {"linear", "level", "variance", "chance", "ratio"}
        A level is a value that the response could have. The kind decides the scale of
        confidence intervals.
    responses : callable, optional
        The distribution of new responses around it, for prediction intervals.
    unused : tuple of str
        The equations whose regressors it does not need.
    law : callable, optional
        The distribution that it is the mean of.
    is_quantile : bool
        A quantile has a corner where it meets a censoring limit.
    """

    words: str
    kind: Literal["linear", "level", "variance", "chance", "ratio"]
    formula: Callable[[FittedRows], Array]
    responses: Law | None = None
    unused: tuple[str, ...] = ()
    law: Callable[[FittedRows], Truncated] | None = None
    is_quantile: bool = False

    @classmethod
    def mean_of(
        cls,
        law: Callable[[FittedRows], Truncated],
        words: str,
        responses: Law | None = None,
        unused: tuple[str, ...] = (),
    ) -> Quantity:
        """The mean of a distribution."""
        return cls(
            words,
            "level",
            lambda rows: rows.in_own_units(law(rows)).mean(),
            responses,
            unused,
            law,
        )

    def distribution(self, rows: FittedRows) -> Truncated:
        """The distribution that it is the mean of."""
        return rows.in_own_units(cast(Callable, self.law)(rows))

    def quantile(self, q: float) -> Quantity:
        """A quantile of that distribution."""
        words = self.words.replace("mean", "median" if q == 0.5 else f"{q:g} quantile")
        return Quantity(
            words,
            "level",
            lambda rows: self.distribution(rows).ppf(q),
            unused=self.unused,
            is_quantile=True,
        )


def _population(
    parameterization: Parameterization, working_params: Array, rows: Regressors
) -> Truncated:
    return parameterization.distribution(working_params, replace(rows, support=Support()))


def _linear(rows: FittedRows) -> Array:
    if not rows.transformation:
        return rows.loc
    return rows.in_own_units(rows.population()).mean()


LINEAR = Quantity("the population mean", "linear", _linear, _population)
MEAN = Quantity.mean_of(lambda rows: rows.law(rows.ends), "the observed mean", Objective.law)
VARIANCE = Quantity(
    "the observed variance", "variance", lambda rows: MEAN.distribution(rows).var()
)
SURVIVAL = Quantity(
    "the probability of survival", "chance", lambda rows: np.exp(rows.law(rows.ends).log_mass())
)
