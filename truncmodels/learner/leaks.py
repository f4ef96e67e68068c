"""Given limits that some rows get through."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.learner.learned import LearnedSet, Precision
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import Stretch, for_rows
from truncmodels.likelihood.survival_set import filled

# The fit estimates a leak, and only needs a start that is well inside 0 and 1.
_FIRST_LEAKS = 1e-4, 0.8


def leaking(sample: Sample, parameterization: Parameterization) -> tuple[list[Stretch], Array]:
    """The given cuts that hold rows, each with a first guess at its leak, and those rows."""
    support, y = sample.support, sample.response
    stretches, leaked = [], np.zeros(len(sample), dtype=bool)
    fitted, weights = parameterization.ols_fitted(sample.regressors), sample.full_weights()
    for span in support.cuts():
        (own,) = for_rows([Stretch.between(*span)], support.left, support.right, None, {})
        if (within := (y > own.lower) & (y < own.upper)).any():
            ends = np.array(np.broadcast_arrays(own.lower, own.upper, y)[:2]) - fitted
            expected = np.diff(special.ndtr(ends / parameterization.unit), axis=0)[0] @ weights
            leak = np.clip(weights @ within / (2 * expected + 1e-9), *_FIRST_LEAKS)
            stretches.append(Stretch.between(*span, leak=float(leak)))
            leaked |= within
    return stretches, leaked


def with_leaks(learned: LearnedSet, stretches: list[Stretch], sample: Sample) -> LearnedSet:
    """A set that was learned within some given cuts, with those cuts leaking."""
    sharp_set = learned.sharp_set
    for stretch in (s for s in stretches if not s.at_row_limits):
        sharp_set = filled(sharp_set, stretch.lower, stretch.upper)
    pairs = [*learned.soft_pairs, *((stretch, Precision(0.0, np.nan)) for stretch in stretches)]
    learned = replace(learned.with_soft(pairs), sharp_set=sharp_set, rivals=())
    # A row beyond its own limit may also be in a cut that was learned from the others.
    return learned.setting_aside(np.flatnonzero(~sharp_set.contains(sample.response)))
