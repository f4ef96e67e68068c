"""Naming the transformation that fits a skewed response."""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Values
from truncmodels.estimation.learning.rivals import Rival, Rivals, Transform
from truncmodels.likelihood.survival_set import SurvivalSet, distinguishing_format

# In the order in which they are offered.
_POWERS = {0.0: "np.log({})", 0.5: "np.sqrt({})", -1.0: "I(-1 / {})", 2.0: "I({} ** 2)"}
# A familiar transformation is named if it has this share of the best one's gain.
_GOOD_ENOUGH = 0.7


def _box_cox(power: float, middle: float) -> Transform:
    def transform(y: Values) -> tuple[Values, Values]:
        logarithm = np.log(np.maximum(y / middle, 0))
        moved = np.expm1(power * logarithm) / power if power else logarithm
        return middle * np.where(y > 0, moved, -np.inf), (power - 1) * logarithm

    return transform


def name_transformation(
    rivals: Rivals, survival_set: SurvivalSet, best: Rival, lowest: float
) -> str:
    """A formula term for a transformation like ``best``; ``{}`` is the response.

    ``lowest`` is the least response in the whole sample.
    """
    y = rivals.pilot.response
    plain = rivals.at(survival_set, 0.0).loglike
    if lowest > 0:
        for power, term in _POWERS.items():
            found = rivals.fit(survival_set, _box_cox(power, float(np.median(y))))
            if found.loglike - plain > _GOOD_ENOUGH * (best.loglike - plain):
                return term
    pole = rivals.pole(best.bend)
    spec = distinguishing_format(np.array([pole, y.min(), y.max()]))
    if best.bend < 0:
        return f"I(-np.log({pole:{spec}} - {{}}))"
    return f"np.log({{}} {'+' if pole < 0 else '-'} {abs(pole):{spec}})"
