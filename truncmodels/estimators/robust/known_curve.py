"""The robust fit under a known curve, as that of a weighted sample with sharp cuts.

A row that had the chance s of being seen stands for 1 / s rows, which needs no model. Where s
is near zero a few rows would decide the line, so there the response is taken to be cut off.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet, subtract


class Weighted(NamedTuple):
    """The ``normal`` likelihood of such a sample.

    Attributes
    ----------
    rows, factors : ndarray
        The positions of the rows that it has, and what their weights were multiplied by.
    seen : float
        The rows that were seen, over those that its rows stand for.
    """

    normal: Objective
    rows: Array
    factors: Array
    seen: float


def weighted_by_curve(normal: Objective) -> Weighted:
    """From the likelihood of a sample under a curve."""
    sample, curve = normal.sample, cast(Curve, normal.sample.support.curve)
    chances, weights = curve.at(sample.response), sample.full_weights()
    order = np.argsort(chances)
    median = chances[order][np.cumsum(weights[order]).searchsorted(weights.sum() / 2)]
    # So no row weighs more than the median row times the root of the number of rows.
    least = median / np.sqrt(sample.nobs)
    ends = list(sample.support.common)
    for lower, upper in curve.below(least):
        ends = subtract(ends, lower, upper)
    support = replace(sample.support, common=SurvivalSet(ends), curve=None)
    rows = np.flatnonzero(support.common.contains(sample.response))
    stands_for = weights[rows] / chances[rows]
    # Uneven weights hold less evidence, so they add up to the effective number of rows.
    factors = stands_for.sum() / (stands_for @ (1 / chances[rows])) / chances[rows]
    part = replace(
        sample.within(support).take(rows),
        weights=weights[rows] * factors,
        frequency=not sample.sampling_weighted,
    )
    seen = float(weights.sum() / stands_for.sum())
    weighted = replace(
        normal, sample=part, parameterization=normal.parameterization.recentred(part)
    )
    return Weighted(replace(weighted, share=min(normal.share / seen, 1.0)), rows, factors, seen)
