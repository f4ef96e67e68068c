"""What an estimator is given, what it returns, and what covariances see of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.estimators.learning import LearnedSet
from truncmodels.estimators.newton import MAX_ITERATIONS, Status
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch

#: Why a replicate has no estimate.
USABLE, NO_MAXIMUM, LOST_CATEGORY = 0, 1, 2
COV_TYPES = ("bootstrap", "nonrobust", "opg", "HC0", "HC1", "cluster", "jackknife", "none")


class Replicates(NamedTuple):
    """A row of working parameters for each refit, NaN where ``outcomes`` is not USABLE."""

    working_stack: Array
    outcomes: Array


class Refitter(ABC):
    """A finished fit as the covariances see it: each row's influence, and how to refit.

    A row's influence is ``inv(information) @ score``.

    Attributes
    ----------
    information : ndarray, optional
        None for an estimator that can only be refitted.
    one_step : {"never", "if close", "always"}
        When the influence may stand in for a bootstrap refit.
    """

    sample: Sample
    parameterization: Parameterization
    working_params: Array
    information: Any = None
    one_step: Literal["never", "if close", "always"] = "never"

    @abstractmethod
    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        """The estimates under each row of (fits, rows) weights."""

    def row_scores(self, block: slice) -> Array:
        """The unweighted (parameters, rows) scores of a block of rows."""
        raise NotImplementedError

    def refit_rows(self, rows: Array, weights: Array, scores: Array) -> Array:
        """Refits that are exact in some rows and take one step in the others.

        ``weights`` are those of the ``rows``, and ``scores`` those of all rows, for each
        refit. NaN where no maximum was found.
        """
        raise NotImplementedError

    def redraw(self, rng: np.random.Generator) -> Array:
        """The estimate on responses drawn from the fit; NaN if there is none."""
        raise NotImplementedError

    def replicates(self, working_stack: Array, found: Array, weights: Array) -> Replicates:
        """Refits, with the reason why those that were not ``found`` failed."""
        rows, outcomes = self.sample.regressors, np.full(len(weights), USABLE)
        designs = [d for d in (rows.design, rows.scale_design) if d is not None]
        for i in np.flatnonzero(~found):
            grams = [(design * (weights[i] > 0)) @ design.T / len(rows) for design in designs]
            singular = any(np.linalg.eigvalsh(gram)[0] < 1e-10 for gram in grams)
            outcomes[i] = LOST_CATEGORY if singular else NO_MAXIMUM
        return Replicates(np.where(found[:, None], working_stack, np.nan), outcomes)


class InfluenceRefitter(Refitter):
    """Refits by the (parameters, rows) influence alone, whose weighted sum is zero."""

    def __init__(
        self,
        sample: Sample,
        parameterization: Parameterization,
        working_params: Array,
        influence: Array,
    ) -> None:
        self.sample, self.parameterization = sample, parameterization
        self.working_params, self._influence = working_params, influence
        self.information, self.one_step = np.eye(parameterization.size), "always"

    def row_scores(self, block: slice) -> Array:
        return self._influence[:, block]

    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        moves = weights @ self._influence.T
        return Replicates(self.working_params + moves, np.full(len(weights), USABLE))


@dataclass(frozen=True)
class Iterate:
    """The parameters that a phase reached, and the rows read since the last iterate."""

    phase: str
    rows_read: int
    params: Array


@dataclass(frozen=True)
class Estimate:
    """What an estimator found, in the working parameters of its ``parameterization``.

    Attributes
    ----------
    loglike : float, optional
        None for a method that has no likelihood.
    refitter : Refitter, optional
        None if there is no estimate to find the covariance of.
    direction : ndarray, optional
        Where a fit with no maximum was heading.
    added_cov : ndarray, optional
        Uncertainty beyond the sampling error.
    notes : tuple of str
        What the summary should say about the method.
    survival_probability : float
        The share of the population observed, if a method without a likelihood estimates it.
    """

    parameterization: Parameterization
    working_params: Array
    status: Status
    history: tuple[Iterate, ...]
    loglike: float | None = None
    refitter: Refitter | None = None
    direction: Array | None = None
    added_cov: Array | None = None
    notes: tuple[str, ...] = ()
    survival_probability: float = np.nan

    @property
    def converged(self) -> bool:
        """Whether the estimates are what the method defines."""
        return self.status == Status.CONVERGED


@dataclass(frozen=True)
class Problem:
    """A sample to fit, within the limits that were given, and how to go about it."""

    sample: Sample
    parameterization: Parameterization
    search: SetSearch
    rng: np.random.Generator
    start: Array | None = None
    maxiter: int = MAX_ITERATIONS
    progress: ProgressCallback = no_progress

    def on(self, sample: Sample) -> Problem:
        """The same problem on some of its rows."""
        before, after = self.parameterization, self.parameterization.recentred(sample)
        start = None if self.start is None else after.from_params(before.to_params(self.start))
        return replace(self, sample=sample, parameterization=after, start=start)

    def objective(self, learned: LearnedSet) -> Objective:
        """The likelihood on a learned set."""
        sample = self.sample.within(learned.support(self.sample.support))
        return Objective(sample, self.parameterization.estimating(learned.soft))


class Estimator(ABC):
    """One value of ``fit(method=)``, made from its ``method_kwds``."""

    #: The ``method_kwds`` that it takes.
    keywords: ClassVar[tuple[str, ...]] = ()
    cov_types: ClassVar[tuple[str, ...]] = COV_TYPES
    has_likelihood: ClassVar[bool] = True
    #: Whether it starts from ``start_params`` and ends at the maximum of the likelihood.
    maximizes: ClassVar[bool] = False
    #: Whether it can use soft ends. If not, the rows that they thin out are set aside.
    soft_ends: ClassVar[bool] = False
    #: What to try if it stops short.
    remedy: ClassVar[str] = "Raise maxiter, or give other start_params."

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name, self.options = name, options

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise if the method cannot fit this model, or an option is wrong."""

    def own_set(self, problem: Problem) -> LearnedSet | None:
        """The survival set, if the method learns it in a way of its own."""
        return None

    @abstractmethod
    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        """The estimate on a set."""

    def describe(self, estimate: Estimate, cov: Array) -> tuple[str, ...]:
        """The summary's notes on the method, once the covariance of ``params`` is known."""
        return estimate.notes
