"""Naming the transformation that fits a skewed response."""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Values
from truncmodels.learner.transformed_fits import (
    Transform,
    TransformedFit,
    TransformedFits,
)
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
    fits: TransformedFits, survival_set: SurvivalSet, best: TransformedFit, lowest: float
) -> str:
    """A formula term for a transformation like ``best``; ``{}`` is the response.

    ``lowest`` is the least response in the whole sample.
    """
    y = fits.pilot.response
    plain = fits.at(survival_set, 0.0).loglike
    if lowest > 0:
        for power, term in _POWERS.items():
            candidate = fits.fit(survival_set, _box_cox(power, float(np.median(y))))
            if candidate.loglike - plain > _GOOD_ENOUGH * (best.loglike - plain):
                return term
    pole = fits.pole(best.curvature)
    spec = distinguishing_format(np.array([pole, y.min(), y.max()]))
    if best.curvature < 0:
        return f"I(-np.log({pole:{spec}} - {{}}))"
    return f"np.log({{}} {'+' if pole < 0 else '-'} {abs(pole):{spec}})"
