"""Naming the transformation of a skewed response that fits far better.

The search is over shifted logarithms, ``log(y - c)`` and ``-log(c - y)``. Unlike powers they
need no positive response. A familiar power is named in their place if it does nearly as well.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from truncmodels._typing import Values
from truncmodels.estimators.optimisers.warm_start import rough_maximum
from truncmodels.learner import LEAST_VALUES, Pilot, Spacings
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet, distinguishing_format
from truncmodels.thresholds import GREAT_GAIN

# Curvature b puts c beyond the extreme response, by 1 / expm1(|b|) of the way from the median
# to that extreme. The greatest suits a log-normal with a log sd of 2.
_CURVATURE_STEP, _GREATEST_CURVATURE = 0.5, 6.0
# A curvature between two steps is not worth a fit unless it promises this much.
_VISIBLE_GAIN = 0.25
# To fit far better, a transformation must also gain this much for each row.
_GAIN_PER_ROW = 0.02
# In the order in which they are offered. One is named if it has this share of the best gain.
_POWERS = {0.0: "np.log({})", 0.5: "np.sqrt({})", -1.0: "I(-1 / {})", 2.0: "I({} ** 2)"}
_GOOD_ENOUGH = 0.7

#: A rising map of the response and the log of its slope; infinite off its domain.
Transform = Callable[[Values], tuple[Values, Values]]


def better_transformation(objective: Objective) -> tuple[str, float]:
    """A formula term, with ``{}`` for the response, and its gain; or none and 0."""
    sample, own = objective.sample, objective.parameterization
    is_fixed = sample.transformation or own.errors.measured
    if is_fixed or sample.support.group_sets or not sample.is_plain:
        return "", 0.0
    spacings = Spacings.of(sample.response, sample.counts).denoised()
    if len(spacings) < LEAST_VALUES:
        return "", 0.0
    pilot = Pilot(sample, own)
    y, logs = pilot.rows.response, _Logarithms(pilot, spacings)
    curvature = logs.best_curvature()
    best, plain = logs.loglike(curvature), logs.loglike(0.0)
    gain, least = best - plain, max(GREAT_GAIN, _GAIN_PER_ROW * spacings.rows)
    if gain > least and not own.is_plain_normal:
        gain = min(gain, best - pilot.weight * _maximum(Objective(pilot.rows, own)))
    if not gain > least:
        return "", 0.0
    for power, term in _POWERS.items() if spacings.values[0] > 0 else ():
        familiar = _normal_loglike(pilot, _box_cox(power, float(np.median(y))))
        if familiar - plain > _GOOD_ENOUGH * (best - plain):
            return term, gain
    pole = logs.pole(curvature)
    spec = distinguishing_format(np.array([pole, y.min(), y.max()]))
    if curvature < 0:
        return f"I(-np.log({pole:{spec}} - {{}}))", gain
    return f"np.log({{}} {'+' if pole < 0 else '-'} {abs(pole):{spec}})", gain


class _Logarithms:
    """The shifted logarithms of a pilot's response, by their curvature."""

    def __init__(self, pilot: Pilot, spacings: Spacings) -> None:
        y = pilot.rows.response
        self._extremes, self._middle = (y.min(), y.max()), np.median(y)
        if self._middle in self._extremes:
            self._middle = y.mean()
        # With c any nearer to an extreme, the density of rows tied there would be unbounded.
        ends = spacings.resolution(0, -1, ()), spacings.resolution(len(spacings) - 1, 1, ())
        self._clearance = [max(per_row, step / 4) for per_row, step in ends]
        self.loglike = cache(lambda b: _normal_loglike(pilot, self._transform(b)))

    def pole(self, curvature: float) -> float:
        """The c of the logarithm with this curvature."""
        extreme = self._extremes[curvature < 0]
        return float(extreme + (extreme - self._middle) / np.expm1(abs(curvature)))

    def _is_allowed(self, curvature: float) -> bool:
        if not 0 < abs(curvature) <= _GREATEST_CURVATURE:
            return not curvature
        room = abs(self.pole(curvature) - self._extremes[curvature < 0])
        return bool(room > self._clearance[curvature < 0])

    def _transform(self, curvature: float) -> Transform:
        if not curvature:
            return lambda y: (y - self._middle, 0.0)
        reach = self._middle - self.pole(curvature)

        def transform(y: Values) -> tuple[Values, Values]:
            logarithm = np.log1p(np.maximum((y - self._middle) / reach, -1))
            return reach * logarithm, -logarithm

        return transform

    def best_curvature(self) -> float:
        """Climb by steps, and then refine by a parabola."""
        best, better = np.nan, 0.0
        while better != best:
            best = better
            sides = list(
                filter(self._is_allowed, (best - _CURVATURE_STEP, best + _CURVATURE_STEP))
            )
            better = max([best, *sides], key=self.loglike)
        if len(sides) == 2:
            fall, rise = (self.loglike(best) - self.loglike(side) for side in sides)
            shift = (fall - rise) / (2 * (fall + rise) + 1e-300)
            if shift**2 * (fall + rise) / 2 > _VISIBLE_GAIN:
                best = max(best, best + _CURVATURE_STEP * shift, key=self.loglike)
        return best


def _box_cox(power: float, middle: float) -> Transform:
    def transform(y: Values) -> tuple[Values, Values]:
        logarithm = np.log(np.maximum(y / middle, 0))
        moved = np.expm1(power * logarithm) / power if power else logarithm
        return middle * np.where(y > 0, moved, -np.inf), (power - 1) * logarithm

    return transform


def _maximum(objective: Objective) -> float:
    return objective.loglike(rough_maximum(objective).values[0])


def _normal_loglike(pilot: Pilot, transform: Transform) -> float:
    """That of normal errors for a transformed response, with the Jacobian."""
    known, k = pilot.rows.support, len(pilot.design)
    with np.errstate(all="ignore"):
        y, log_slope = transform(pilot.rows.response)
        ends = transform(known.common.intervals)[0]
        left, right = (
            None if v is None else transform(v)[0] for v in (known.left, known.right)
        )
    support = Support(SurvivalSet(ends[ends[:, 0] < ends[:, 1]]), left, right)
    sample = Sample(y, Regressors(pilot.design, support))
    basis = Basis(np.zeros(k), np.zeros(k), np.eye(k))
    normal = Parameterization.around_ols(sample, ErrorModel(), basis)
    # Keeps a response that some transformation fits exactly from dividing by 0.
    normal = replace(normal, unit=max(normal.unit, 1e-12 * np.ptp(y)))
    return pilot.weight * (_maximum(Objective(sample, normal)) + float(np.sum(log_slope)))
