"""OLS on the whole population, with the unseen rows filled in from a model.

A row that had the chance P of being seen stands for 1 / P rows with its regressors. One of
them is itself, and the others have the mean that the model gives to responses that are cut.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions import Family
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import sharp_parts

# No row stands for more than this many, or one improbable row would decide the line.
_MOST_ROWS = 20.0
# Tail probabilities and means are interpolated between these standardised errors.
_GRID = np.sinh(np.linspace(-3.7, 3.7, 241))
_STEP = 1e-4


class _Tails:
    """P(Z > z) and E[Z; Z > z] of a distribution with mean zero, to about 1e-8."""

    def __init__(self, family: Family) -> None:
        with np.errstate(all="ignore"):
            density = np.exp(family.logpdf(_GRID))
            upper = family.moments([(_GRID, np.inf)], np.zeros(len(_GRID)), 1.0)
        mass = np.exp(upper.log_mass)
        values = np.nan_to_num(np.column_stack([mass, mass * upper.mean]))
        derivatives = -np.column_stack([density, _GRID * density])
        self._spline = interpolate.CubicHermiteSpline(_GRID, values, derivatives)

    def between(self, ends: Ends, loc: Array, scale: Values) -> Array:
        """The same two for a union of intervals, as (2, rows)."""
        total = np.zeros((len(loc), 2))
        for interval in ends:
            for sign, end in zip((1, -1), interval):
                if not np.all(end == np.inf):
                    total += sign * self._spline(
                        np.clip((end - loc) / scale, _GRID[0], _GRID[-1])
                    )
        return total.T


@dataclass(frozen=True)
class Completed:
    """The population's line, in the working parameters of the regression's coefficients.

    Attributes
    ----------
    influence : ndarray
        What each row adds to them for each unit of its weight, as (coefficients, rows).
    seen : float
        The share of the population that was observed.
    """

    coefficients: Array
    influence: Array
    seen: float


def complete(
    sample: Sample, model: Objective, working_params: Array, information: Array | None
) -> Completed:
    """Fill in a sample from a model fitted to the same rows, whose design may be wider.

    Without the model's ``information`` the influence is not worked out.
    """
    parameterization = model.parameterization.in_logs()
    rows = model.sample.regressors
    fitted_at = working_params
    working_params, to_logs = model.parameterization.to_logs(working_params)
    design = sample.regressors.design
    weights = sample.full_weights()
    loc, scale = parameterization.working_indices(working_params, rows)
    origin = parameterization.ols_fitted(rows)
    y = (sample.response - origin) / parameterization.unit

    def filled(at: Array, shift: float = 0, stretch: float = 0) -> Array:
        """For each row: how many it stands for, and their mean response."""
        tails = _Tails(parameterization.family(at))
        here = loc + shift
        size = scale * np.exp(stretch)
        soft = parameterization.support(at, rows).stretches()
        ends = rows.support.ends()
        parts = [
            share
            * tails.between(
                [
                    ((a - origin) / parameterization.unit, (b - origin) / parameterization.unit)
                    for a, b in part
                ],
                here,
                size,
            )
            for share, part in (sharp_parts(soft, ends) if soft else [(1.0, ends)])
        ]
        seen, inside = np.sum(parts, axis=0)
        seen = np.clip(seen, 0, 1)
        return np.array(
            [1 / np.maximum(seen, 1 / _MOST_ROWS), here + seen * (y - here) - size * inside]
        )

    def gram(factors: Array, other: Array) -> Array:
        return np.sum(
            [(design[:, b] * factors[b]) @ other[:, b].T for b in sample.blocks()], axis=0
        )

    stands_for, mean = filled(working_params)
    inverse = np.linalg.inv(gram(weights * stands_for, design))
    coefficients = inverse @ (design @ (weights * stands_for * mean))
    share = float(weights.sum() / (weights @ stands_for))
    if information is None:
        return Completed(coefficients, np.zeros((len(design), 1)), share)
    fitted = coefficients @ design
    pull = stands_for * (mean - fitted)

    def sensitivity(regressors: Array, *moved: Values) -> Array:
        """How the normal equations change with the parameters of one index."""
        other, other_mean = filled(*moved)
        return gram(weights * (other * (other_mean - fitted) - pull) / _STEP, regressors)

    ones = np.ones((1, len(sample)))
    parts = [sensitivity(rows.design, working_params, _STEP)]
    if parameterization.k_scale:
        parts.append(
            sensitivity(
                ones if rows.scale_design is None else rows.scale_design,
                working_params,
                0,
                _STEP,
            )
        )
    parts += [
        sensitivity(ones, working_params + _STEP * np.eye(parameterization.size)[j])
        for j in parameterization.ancillary
    ]
    through_model = np.hstack(parts) @ to_logs @ np.linalg.pinv(information, hermitian=True)
    influence = np.empty_like(design)
    for block in sample.blocks():
        scores = through_model @ model.row_scores(fitted_at, block)
        influence[:, block] = inverse @ (design[:, block] * pull[block] + scores)
    # A prior keeps the scores from adding up to zero, as influences must.
    influence -= (influence @ weights / weights.sum())[:, None]
    return Completed(coefficients, influence, share)
