"""A finished fit as the rules see it, and what it would be on another support."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.checks.advice import Advice
from truncmodels.covariance.influence import leverage
from truncmodels.data.spec import EstimationData, ModelSpec
from truncmodels.estimators.base import Estimate, Estimator, Problem
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.on_set import fit_on_set
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.estimators.robust.flexible_model import whitened_by_weight
from truncmodels.estimators.robust.posterior import Posterior
from truncmodels.learner import LearnedSet, learn_set, pilot_size
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import inside
from truncmodels.postestimation.fit_result import FitResult


class Change(NamedTuple):
    """How other coefficients differ from a fit's.

    Attributes
    ----------
    words : str
        The coefficient that moves most, from what and to what.
    shift, distance : float
        The most that any moves in standard errors, and the line's move in OLS deviations.
    gain : float
        How much the log-likelihood rises, if they are from a fit on another set.
    """

    words: str
    shift: float
    distance: float
    gain: float = 0.0

    @property
    def is_clear(self) -> bool:
        """Whether a coefficient moves by over a standard error. No warning cites less."""
        return self.shift > 1

    def matters(self, distance: float) -> bool:
        """Whether it is clear, and moves the line by more than so many OLS deviations."""
        return self.is_clear and self.distance > distance


_NOTHING = Change("", 0.0, 0.0)
_GIVES_A_MAXIMUM = Change("gives the likelihood a maximum", np.inf, np.inf, np.inf)


@dataclass(frozen=True)
class Fitted:
    """A fit to be checked.

    Attributes
    ----------
    data, problem
        All the rows, and what was asked of them before any set was learned.
    found : LearnedSet
        The set as the learner left it, before its stretches were estimated.
    names : list of str
        Those of the parameters, in their stored order.
    remedies, advice
        What this model can do about some kinds of fault.
    skew : callable
        Gives the ``better_transformation`` of the response, which is worked out only once.
    """

    spec: ModelSpec
    data: EstimationData
    problem: Problem
    found: LearnedSet
    objective: Objective
    estimator: Estimator
    estimate: Estimate
    fit: FitResult
    names: list[str]
    remedies: Mapping[str, str]
    advice: Advice
    skew: Callable[[], tuple[str, float]]

    @property
    def working_params(self) -> Array:
        """The estimate."""
        return self.estimate.working_params

    @property
    def bse(self) -> Array:
        """The standard errors, or else the model's own; NaN if there is no maximum."""
        covariance = self.fit.covariance
        root = self.fit.information_root if covariance.cov_type == "none" else covariance.root
        return np.full(1, np.nan) if root is None else np.linalg.norm(root, axis=1)

    @property
    def has_maximum(self) -> bool:
        """Whether there is a maximum."""
        return bool(np.isfinite(self.bse).all())

    @property
    def coefficients(self) -> Array:
        """Those of the regression."""
        return self.fit.params[: len(self.spec.names)]

    @cached_property
    def some_rows(self) -> Array:
        """The positions of enough rows to check the fit by."""
        whole, own = self.objective.sample, self.objective.parameterization
        size = pilot_size(own) // 2
        if len(whole) <= 2 * size or whole.panel is not None:
            return np.arange(len(whole))
        # Choosing by leverage keeps the rare categories, and is harmless as it ignores y.
        chance = size * np.maximum(self.leverage / own.k_location, 1 / len(whole))
        return np.flatnonzero(np.random.default_rng(0).random(len(whole)) < chance)

    @cached_property
    def leverage(self) -> Array:
        """That of each row."""
        return leverage(self.objective.sample)

    def normal_rows(self, without_blur: bool = False) -> Objective:
        """The plain normal likelihood of ``some_rows``.

        It is far quicker ``without_blur``, which leaves out the rows that a blur thins out.
        """
        whole, own = self.objective.sample, self.objective.parameterization
        sample = whole.take(self.some_rows) if len(self.some_rows) < len(whole) else whole
        rows = replace(sample.regressors, scale_design=None, sigma=None)
        learned = replace(self.fit.learned, set_aside=None)
        if without_blur and any(stretch.width for stretch in learned.soft):
            learned = learned.sharpened(sample)
        soft = tuple(replace(stretch, estimated=()) for stretch in learned.soft)
        support = replace(learned.support(rows), soft=soft)
        sample = replace(sample, regressors=replace(rows, support=support))
        if (kept := learned.kept(len(sample))) is not None:
            sample = sample.take(kept)
        return Objective(sample, Parameterization.around_ols(sample, ErrorModel(), own.basis))

    @cached_property
    def posterior(self) -> Posterior:
        """What the robust fit makes of those rows."""
        return Posterior(whitened_by_weight(self.normal_rows(without_blur=True))[0])

    def shown(self, y: Values) -> Values:
        """A response or a limit in the response's own units."""
        return self.spec.errors.transformation.recorded(y)

    def change(self, other: Array) -> Change:
        """From the fit's coefficients to others."""
        basis, move = self.spec.basis, other - self.coefficients
        whitened = basis.to_whitened() @ move
        if self.spec.variant == "absorb":  # It has no constant.
            move = np.where(basis.constant, 0, move)
            whitened = basis.root @ move
        # The one that is named moves by a standard error, if any does. A constant follows every
        # change of the slopes, so it is named only as a last resort.
        shifts, sizes = np.abs(move) / self.bse[: len(move)], np.linalg.norm(basis.root, axis=0)
        is_slope = ~(basis.constant.astype(bool) & (np.count_nonzero(basis.constant) == 1))
        j = np.lexsort((np.abs(move) * sizes, is_slope, shifts > 1))[-1]
        return Change(
            f"moves {self.spec.names[j]!r} from {self.coefficients[j]:.4g} to {other[j]:.4g}",
            float(shifts.max()),
            float(np.linalg.norm(whitened) / self.fit.unit),
        )

    def within(self, given: Support, rounding: float | None = None) -> Change:
        """What the same call changes with other limits given, and a ``rounding`` step."""
        problem = self.problem
        sample, search = (
            problem.sample.within(given),
            replace(problem.search, rounding=rounding),
        )
        return self.on_set(learn_set(sample, problem.parameterization, search), sample)

    def on_set(self, learned: LearnedSet, sample: Sample | None = None) -> Change:
        """What the same method changes on another set; nothing if it has no estimate there."""
        problem = replace(self.problem, sample=sample or self.problem.sample, start=None)
        try:
            other = fit_on_set(problem, self.estimator, learned)
        except ValueError:  # The method refuses such a set.
            return _NOTHING
        if not other.estimate.converged:
            return _NOTHING
        if not self.estimate.converged:
            return _GIVES_A_MAXIMUM
        gain = (other.estimate.loglike or 0) - (self.estimate.loglike or 0)
        return self.change(other.coefficients)._replace(gain=gain)

    def refit(self, support: Support) -> Change:
        """What the maximum on another support changes; nothing if there is no such maximum."""
        sample, before = self.objective.sample, self.objective.parameterization
        if not (self.estimator.maximizes and inside(support.ends(), sample.response).all()):
            return _NOTHING
        same_ends = support.soft == sample.support.soft
        after = before if same_ends else before.holding_stretches()
        start = self.working_params if self.has_maximum and same_ends else None
        other = replace(self.objective, sample=sample.within(support), parameterization=after)
        estimate = maximum_likelihood(other, start=start)
        # t errors may turn normal once the support is right. The coefficients are sound then.
        normal = estimate.status == Status.AT_BOUND and not after.natural
        if not (estimate.converged or (normal and self.has_maximum)):
            return _NOTHING
        if not self.has_maximum:
            return _GIVES_A_MAXIMUM
        return self.change(after.to_params(estimate.working_params)[: after.k_location])
