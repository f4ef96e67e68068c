"""What an estimator is given, what it returns, and what covariances see of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.estimators.inference import PLAIN, Inference
from truncmodels.estimators.optimisers.newton import MAX_ITERATIONS, Status
from truncmodels.estimators.robust.working_model import WorkingModel
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch
from truncmodels.notes import Note
from truncmodels.population.known import Population

#: Why a replicate has no estimate.
USABLE, NO_MAXIMUM, LOST_CATEGORY = 0, 1, 2
COV_TYPES = ("bootstrap", "nonrobust", "opg", "HC0", "HC1", "cluster", "jackknife", "none")

#: From this many rows, one Newton step from the full fit may stand for a bootstrap refit.
ONE_STEP_ROWS = 5000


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
    unseen_variance : ndarray, optional
        Variance of the total score beyond that of the rows, which the information includes.
    one_step : {"never", "if close", "always"}
        When the influence may stand in for a bootstrap refit.
    one_step_error : float
        How far from their refits trial replicates may then land, in standard errors.
    understates : bool
        Whether one step is taken however few the rows, although it then moves too little.
    refits_rows : bool
        Whether it has ``refit_rows``.
    """

    sample: Sample
    parameterization: Parameterization
    working_params: Array
    information: Any = None
    unseen_variance: Array | None = None
    one_step: Literal["never", "if close", "always"] = "never"
    one_step_error: float = 0.1
    understates: bool = False
    refits_rows: ClassVar[bool] = True

    @abstractmethod
    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        """The estimates under each row of (fits, rows) weights."""

    def model_covariance(self) -> Array:
        """The covariance if the model is right."""
        return np.linalg.inv(self.information)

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

    def replicates(self, working_stack: Array, solved: Array, weights: Array) -> Replicates:
        """Refits, with the reason why those that were not ``solved`` failed."""
        rows = self.sample.regressors
        outcomes = np.full(len(weights), USABLE)
        designs = rows.designs.values()
        for i in np.flatnonzero(~solved):
            grams = [(design * (weights[i] > 0)) @ design.T / len(rows) for design in designs]
            singular = any(np.linalg.eigvalsh(gram)[0] < 1e-10 for gram in grams)
            outcomes[i] = LOST_CATEGORY if singular else NO_MAXIMUM
        return Replicates(np.where(solved[:, None], working_stack, np.nan), outcomes)


#: Gives a refitter's robust covariance, for any clusters of its rows.
Sandwich = Callable[[Refitter, Array | None], Array]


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
        self.information = np.eye(parameterization.size)
        self.one_step = "always"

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


class WorkingFit(NamedTuple):
    """A working ``model``, and the fit that it came from, which has any stretches too."""

    model: WorkingModel
    parameterization: Parameterization
    working_params: Array
    cov: Array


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
        Uncertainty beyond the sampling error. It includes any that makes the
        ``inference`` lopsided.
    working_fit : callable, optional
        Gives the working model, from a ``Sandwich`` and any clusters.
    notes : tuple of str
        What the summary should say about the method.
    survival_probability : float
        The share of the population observed, if a method without a likelihood estimates it.
    maximized : Outcome, optional
        The likelihood that was maximised in place of the model's own, if one was.
    rows_left : float
        For a method that trims, the number of observations that it rests on.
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
    maximized: Outcome | None = None
    inference: Inference = PLAIN
    working_fit: Callable[[Sandwich, Array | None], WorkingFit] | None = None
    rows_left: float = np.nan

    @property
    def converged(self) -> bool:
        """Whether the estimates are what the method defines."""
        return self.status == Status.CONVERGED

    def adding(self, cov: Array) -> Estimate:
        """The same with more uncertainty."""
        return replace(self, added_cov=cov if self.added_cov is None else self.added_cov + cov)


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
    likelihood: Callable[[Sample, Parameterization], Objective] = Objective
    population: Population | None = None

    def on(self, sample: Sample) -> Problem:
        """The same problem on some of its rows."""
        before = self.parameterization
        after = self.parameterization.recentred(sample)
        start = None if self.start is None else after.from_params(before.to_params(self.start))
        return replace(self, sample=sample, parameterization=after, start=start)

    def objective(self, learned: LearnedSet) -> Objective:
        """The likelihood on a learned set."""
        sample = self.sample.within(learned.support(self.sample.regressors))
        return self.likelihood(sample, self.parameterization.estimating(learned.soft))


class Estimator(ABC):
    """One value of ``fit(method=)``, made from its ``method_kwds``."""

    #: The ``method_kwds`` that it takes.
    keywords: ClassVar[tuple[str, ...]] = ()
    cov_types: ClassVar[tuple[str, ...]] = COV_TYPES
    #: Why it has no others, before "give cov_type=".
    why_no_other_cov: ClassVar[str] = "has no likelihood to"
    #: Where ``cov_type="nonrobust"`` comes from.
    model_covariance: ClassVar[str] = "the observed information"
    has_likelihood: ClassVar[bool] = True
    #: Whether it estimates the errors' distribution, and not only the coefficients.
    models_errors: ClassVar[bool] = True
    #: Whether it does not, but fits such a distribution on the way.
    has_working_model: ClassVar[bool] = False
    #: Whether it starts from ``start_params`` and ends at the maximum of the likelihood.
    maximizes: ClassVar[bool] = False
    #: Whether it can use soft stretches. If not, the rows that they thin out are set aside.
    soft_ends: ClassVar[bool] = False
    #: Why it may stop short, and what to try then.
    if_unfinished: ClassVar[Note] = Note("", "Raise maxiter, or give other start_params.")

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name, self.options = name, options

    def __str__(self) -> str:
        return f"method={self.name!r}"

    @property
    def quantile(self) -> float | None:
        """Which quantile of the latent response its line is, if it fits one."""
        return None

    @classmethod
    def reported(
        cls, likelihood: Parameterization, learned: LearnedSet | None
    ) -> Parameterization:
        """The parameters that it reports, given those of the likelihood."""
        if not cls.models_errors:
            return likelihood.coefficients_only()
        return likelihood.estimating(learned.soft if learned else ())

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
