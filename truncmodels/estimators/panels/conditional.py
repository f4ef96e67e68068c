"""Fixed effects, removed by conditioning on the sum of each pair of rows in a group.

With normal errors, that sum carries all that the pair says about its group's effect. Given
the sum, the pair's difference is normal with mean ``(x1 - x2)'beta`` and variance
``2 sigma**2``, truncated to the differences that keep both rows in their sets. So the pairs
are a truncated regression. Weighted by one over the group's size, and with nothing cut,
they give the within estimator.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, InfluenceRefitter, Problem
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.panels.pairs import Pairs, Within, WithinEstimator, choose_pairs
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import RowIntervals, Support, take

# Noise within groups that is a smaller share than this of the pooled noise is rounding.
_NO_NOISE = 1e-10


class PairwiseDifferences(WithinEstimator):
    """What ``"psgd"`` and ``"newton"`` do for a model with ``absorb``."""

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        sample = problem.objective(learned).sample
        parameterization = problem.parameterization.with_log_sigma()
        within = Within(sample, parameterization)
        pairs = choose_pairs(sample, within.groups)
        differences, owners = _differences(sample, within, pairs)
        k = len(within.design)
        sigma = parameterization.errors.sigma
        errors = ErrorModel(sigma=sigma and np.sqrt(2) * sigma)
        own = Parameterization.around_ols(
            differences, errors, Basis(np.zeros(k), np.zeros(k), np.eye(k))
        )
        if own.unit < _NO_NOISE * parameterization.unit:
            raise ValueError(
                "The regressors and the fixed effects fit the response exactly, so there is no "
                "sigma to estimate. Is the response constant within the groups of absorb?"
            )
        objective = Objective(differences, own)
        fitted = maximum_likelihood(
            objective,
            rng=problem.rng if self.name == "psgd" else None,
            maxiter=problem.maxiter,
            progress=problem.progress,
        )

        # From (slopes, log of the pairs' sigma) to the model's working parameters.
        to_model = linalg.block_diag(within.back / parameterization.unit, np.eye(own.k_scale))
        shift = np.append(np.zeros(k), [np.log(2**0.5 * parameterization.unit)] * own.k_scale)

        def logged(params: Array) -> Array:
            return np.append(params[:k], np.log(params[k:]))

        estimates = logged(own.to_params(fitted.working_params))
        refitter = None
        if fitted.refitter is not None:
            influence = _group_influence(
                objective, fitted.working_params, fitted.refitter.information, owners, within
            )
            estimates += influence.sum(axis=1)
            per_row = (to_model @ influence / within.totals)[:, within.groups]
            per_row -= np.average(per_row, axis=1, weights=sample.weights)[:, None]
            refitter = InfluenceRefitter(
                sample, parameterization, to_model @ (estimates - shift), per_row
            )
        working_params = to_model @ (estimates - shift)
        with np.errstate(all="ignore"):
            history = [
                replace(
                    s, params=parameterization.to_params(to_model @ (logged(s.params) - shift))
                )
                for s in fitted.history
            ]
        history[-1] = replace(history[-1], params=parameterization.to_params(working_params))
        direction = None if fitted.direction is None else to_model @ fitted.direction
        return Estimate(
            parameterization,
            working_params,
            fitted.status,
            tuple(history),
            refitter=refitter,
            direction=direction,
            notes=pairs.notes,
            maximized=Outcome(objective, fitted.working_params, slice(None)),
        )


def _differences(sample: Sample, within: Within, pairs: Pairs) -> tuple[Sample, Array]:
    """The pairs as a truncated sample, and the group of each."""
    first, second, weights, _ = pairs
    y = sample.response
    support = Support()
    if sample.support.truncates:
        total = y[first] + y[second]
        intervals = []
        ends = [np.broadcast_arrays(a, b, y)[:2] for a, b in sample.support.ends()]
        for a, b in ends:
            for c, d in ends:
                lower = np.maximum(2 * a[first] - total, total - 2 * d[second])
                upper = np.minimum(2 * b[first] - total, total - 2 * c[second])
                intervals.append((lower, np.maximum(lower, upper)))
        support = RowIntervals(intervals=np.array(intervals))
    design = within.design.take(first, axis=1) - within.design.take(second, axis=1)
    offset = within.pooled[first] - within.pooled[second]
    differences = Sample(
        y[first] - y[second],
        Regressors(design, support, offset=offset),
        weights / weights.mean(),
        orthonormal=False,
    )
    # Two rows on one limit leave their difference no room, and say nothing.
    room = np.logical_or.reduce([np.less(a, b) for a, b in support.ends()])
    if room.all():
        return differences, within.groups[first]
    return differences.take(room), take(within.groups[first], room)


def _group_influence(
    objective: Objective,
    working_params: Array,
    information: Array,
    owners: Array,
    within: Within,
) -> Array:
    """What each group adds to (slopes, log sigma), with a correction for pairs left out.

    Without truncation, the score of all pairs can be had from the groups' means. Its gap to
    that of the chosen pairs is zero on average and close to what they miss. Adding it
    recovers most of the lost precision, and all of it when nothing is cut.
    """
    pairs = objective.sample
    own = objective.parameterization
    count = len(within.totals)
    k = own.k_location
    weights = pairs.full_weights()
    at, jacobian = own.to_log_sigma(working_params)
    units = np.append(np.full(k, own.unit), np.ones(own.k_scale))
    variance = (own.unit * np.exp(at[k:].sum())) ** 2
    slopes = within.design @ (within.weights * within.response) / within.weights.sum()

    def untruncated(design: Array, residuals: Array) -> Array:
        return np.vstack([design * residuals, residuals**2][: 1 + own.k_scale]) / variance

    # The scores are brought to the natural parameters, in which they were maximised.
    to_own = jacobian.T * units
    chosen = np.zeros((own.size, count))
    for block in pairs.blocks():
        rows = pairs.regressors.take(block)
        plain = untruncated(
            rows.design, pairs.response[block] - rows.offset - slopes @ rows.design
        )
        plain[k:] -= 1
        scores = (objective.row_scores(working_params, block) - to_own @ plain) * weights[block]
        chosen += [np.bincount(owners[block], row, count) for row in scores]
    every = untruncated(within.design, within.response - slopes @ within.design)
    every = np.array([within.by_group(within.weights * row) for row in every])
    every[k:] -= within.pair_weights
    every *= weights.sum() / within.pair_weights.sum()
    return to_own.T @ np.linalg.solve(information, chosen + to_own @ every)
