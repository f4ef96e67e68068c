"""The joint Wald test, and how many constraints it really has.

Contrasts of a curved prediction at several values of z all vanish once the coefficient of z
does, so they are one constraint. At the estimates their covariance is only nearly singular, and
inverting it gives nonsense. So the delta method is then applied at the nearest parameters for
which the hypothesis is true, where the covariance is exactly singular and its rank is plain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.postestimation.delta import NOISE, Derived

# A *size* is the error of a combination of the standardised estimates, over the largest one's.
# Below this, that of a linear combination is the rounding error of a covariance's root.
_ROUNDING = 1e-7
# With no size below the first, the test is the usual one. With none below the second it is too,
# unless one vanishes. ``tests/benchmarks/joint_tests.py`` would show them to be too low.
_FAR_FROM_SINGULAR, _NEARLY_SINGULAR = 0.5, 0.1
# A size has vanished if it keeps less than this share where the hypothesis is true.
_VANISHED = 0.01
# The search is pulled back towards the estimates, less at each step, so that it ends at the
# nearest parameters and not at any. It stops within this many standard errors of the values.
_PULLS = (1, 0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3, 1e-4, *[1e-6] * 12)
_TRUE = 1e-6
# The shares of a step that are tried, until one comes closer.
_LENGTHS = (1, 0.5, 0.2)


class Joint(NamedTuple):
    """The statistic, and the number of constraints that do not follow from the others."""

    chi2: float
    df: int


class _Linearised(NamedTuple):
    """Standardised differences from the hypothesis, and the SVD of their covariance's root.

    ``least`` is the smallest size that can be told from zero.
    """

    differences: Array
    axes: Array
    errors: Array
    least: float

    @classmethod
    def of(cls, root: Array, differences: Array, least: float) -> _Linearised:
        return cls(differences, *np.linalg.svd(root, full_matrices=False)[:2], least)

    @property
    def sizes(self) -> Array:
        """Those that can be told from zero, in falling order."""
        return self.errors[self.errors > self.least * self.errors[0]] / self.errors[0]


def joint_test(derived: Derived, values: Values = 0.0) -> Joint:
    """That some estimates all have their ``values``. NaN if they have no standard errors."""
    if not (np.isfinite(derived.errors).all() and derived.errors.any()):
        return Joint(np.nan, 0)
    scales = np.where(derived.errors > 0, derived.errors, np.inf)
    least = _ROUNDING if derived.curve is None else NOISE
    used = usual = _Linearised.of(*_standardised(derived, values, scales), least)
    df, smallest = len(usual.sizes), usual.sizes[-1]
    if derived.curve is not None and smallest < _FAR_FROM_SINGULAR:
        null = _where_true(derived, values, scales)
        remain = int(sum(new > _VANISHED * old for new, old in zip(null.sizes, usual.sizes)))
        if remain and (remain < df or smallest < _NEARLY_SINGULAR):
            used, df = null, remain
    whiten = (used.axes[:, :df] / used.errors[:df]).T
    return Joint(derived.inference.of(whiten / scales).chi2(whiten @ used.differences), df)


def chi2_of_all(derived: Derived) -> float:
    """The statistic for all being zero; NaN unless the covariance can test every one."""
    chi2, df = joint_test(derived)
    return chi2 if df == len(derived.values) else np.nan


def _where_true(derived: Derived, values: Values, scales: Array) -> _Linearised:
    """The delta method at the nearest parameters for which the estimates have their values.

    If those are out of reach, as when a quantile's effect moves in jumps, only the combinations
    that are not nearly singular count.
    """
    step, least = np.zeros(derived.root.shape[1]), _NEARLY_SINGULAR
    root, misses = _standardised(derived, values, scales)
    for pull in _PULLS:
        # Gauss-Newton on the squared misses, plus the squared length of pull * step.
        left, errors, right = np.linalg.svd(root, full_matrices=False)
        move = (root @ step - misses) @ left * errors / (errors**2 + pull**2) @ right - step
        for length in _LENGTHS:
            if (there := derived.moved(step + length * move)) is not None:
                new_root, new_misses = _standardised(there, values, scales)
                if new_misses @ new_misses <= misses @ misses:
                    break
        else:
            break
        step, root, misses = step + length * move, new_root, new_misses
        if np.abs(misses).max() < _TRUE:
            least = NOISE
            break
    return _Linearised.of(root, misses - root @ step, least)


def _standardised(derived: Derived, values: Values, scales: Array) -> tuple[Array, Array]:
    """The root, and the differences from the values."""
    return derived.root / scales[:, None], (derived.values - values) / scales
