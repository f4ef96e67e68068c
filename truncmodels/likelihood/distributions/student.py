"""Student's t errors."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.likelihood.distributions.base import (
    NEGLIGIBLE_LOG_DENSITY,
    Moments,
    SymmetricFamily,
    unit_quadrature,
)
from truncmodels.likelihood.links import Ancillary
from truncmodels.notes import Note

# A power tail spans many decades, so it needs more nodes than a thin one.
_NODES, _WEIGHTS = unit_quadrature(64)
# Below this log tail probability scipy's functions near underflow.
_DEEP_TAIL = -600.0
# Above this df the fourth-power tail is thin enough to integrate to its end,
# while the closed-form variance starts to cancel.
_THIN_DF = 30.0
# log is twice as fast as log1p, and below this df loses under 1e-13 of a log density.
_LOG1P_DF = 1000.0
# The knots of the interpolated tail, in arcsinh(z).
_REACH, _SPACING = 3.0, 0.05
_KNOTS = np.linspace(-_REACH, _REACH, round(2 * _REACH / _SPACING) + 1)
# From a value and two derivatives at 0 and at 1 to the coefficients of a quintic.
_HERMITE = np.linalg.inv(
    [[math.perm(n, d) * x ** max(n - d, 0) for n in range(6)] for x in (0, 1) for d in range(3)]
)


class Student(SymmetricFamily):
    """Student's t distribution with ``df`` degrees of freedom."""

    shapes = (
        # The search starts from tails as in much economic data. Beyond 500 degrees of
        # freedom the distribution cannot be told from the normal.
        Ancillary(
            "df",
            "inverse",
            start=8.0,
            largest=500.0,
            if_runaway=Note(
                "the tails are no heavier than normal ones, so df runs to infinity.",
                "Use dist='normal', or give df=.",
            ),
        ),
    )

    def __init__(self, df: Values) -> None:
        super().__init__(df)
        self.df = df

    @cached_property
    def _log_peak(self) -> Values:
        return np.log(special.poch(self.df / 2, 0.5) / np.sqrt(self.df * np.pi))

    @cached_property
    def _needs_log1p(self) -> bool:
        return not np.all(self.df < _LOG1P_DF)

    def logpdf(self, z: Array) -> Array:
        ratio = z * z * (1 / self.df)
        logarithm = np.log1p(ratio) if self._needs_log1p else np.log(1 + ratio)
        return self._log_peak - (self.df + 1) / 2 * logarithm

    def logpdf_derivatives(self, z: Array) -> tuple[Array, Array]:
        inverse = 1 / (self.df + z * z)
        weight = -(self.df + 1) * inverse
        return weight * z, weight * (2 * self.df * inverse - 1)

    def logsf(self, z: Array) -> Array:
        if np.ndim(z) == 0 or z.shape[-1] < 3 * len(_KNOTS) or np.shape(self.df)[-1:] > (1,):
            return self._exact_logsf(z)
        # scipy's tail is slow, so for many rows it is interpolated, to about 1e-10.
        coefficients = _tail_polynomials(tuple(np.ravel(self.df)))
        place = (np.log(z + np.sqrt(1 + z * z)) + _REACH) / _SPACING  # A quicker arcsinh.
        beyond = ~((place >= 0) & (place < len(_KNOTS) - 1))
        place[beyond] = 0
        knot = place.astype(np.intp)
        place -= knot
        if np.size(self.df) > 1:
            knot = knot + (len(_KNOTS) - 1) * np.arange(np.size(self.df))[:, None]
        log_tail = coefficients[5].take(knot)
        for coefficient in coefficients[4::-1]:
            log_tail *= place
            log_tail += coefficient.take(knot)
        if beyond.any():
            df, z, beyond = np.broadcast_arrays(self.df, z, beyond)
            log_tail[beyond] = Student(df[beyond])._exact_logsf(z[beyond])
        return log_tail

    def _exact_logsf(self, z: Array) -> Array:
        df = self.df
        tail = special.stdtr(df, -np.abs(z))
        log_tail = np.where(z < 0, np.log1p(-tail), np.log(tail))
        deep = (log_tail < _DEEP_TAIL) & np.isfinite(z)
        if deep.any():
            far = np.where(deep, z, np.inf)
            series = special.hyp2f1(0.5, 1, df / 2 + 1, -df / far**2)
            mills = (far / df + 1 / far) * series
            log_tail = np.where(deep, self.logpdf(far) + np.log(mills), log_tail)
        return log_tail

    def inverse_logsf(self, log_tail: Array) -> Array:
        z = -special.stdtrit(self.df, np.exp(np.clip(log_tail, -30, -1e-16)))
        # Further out scipy's inverse is unreliable; Newton in log z finishes.
        far = (log_tail < -30) & np.isfinite(log_tail)
        for _ in range(50 if far.any() else 0):
            reached = self.logsf(z)
            step = (reached - log_tail) * np.exp(reached - self.logpdf(z)) / z
            step = np.where(far, step, 0)
            z = z * np.exp(step)
            if not np.abs(step).max() > 1e-14:
                break
        return np.where(log_tail == -np.inf, np.inf, np.where(log_tail < 0, z, -np.inf))

    def tail_rule(self, start: Array, width: Array) -> tuple[Array, Array]:
        df = self.df
        start = start[:, None]
        spread = df + start**2
        # Distance over which the density falls by about e; nodes spread out from
        # it geometrically.
        unit = spread / ((df + 1) * start + np.sqrt((df + 1) * spread))
        room = spread * np.expm1(2 * NEGLIGIBLE_LOG_DENSITY / max(df - 4, 1))
        reach = room / (start + np.sqrt(start**2 + room))
        reach = np.where(np.isfinite(reach), reach, 1e20 * unit)
        span = np.arcsinh(np.minimum(width[:, None], reach) / unit)
        excess = unit * np.sinh(span * _NODES)
        log_ratio = -(df + 1) / 2 * np.log1p(excess / spread * (2 * start + excess))
        weights = unit * span * _WEIGHTS * np.cosh(span * _NODES)
        return excess, weights * np.exp(log_ratio)

    def side_moments(self, start: Array, width: Array) -> Moments:
        """Closed forms for a heavy unbounded tail, whose moments may be infinite."""
        moments = super().side_moments(start, width)
        df = self.df
        tail = np.isinf(width)
        if df < _THIN_DF and tail.any():
            a = start[tail]
            moments.log_mass[tail] = self.logsf(a)
            edge = (df + a * a) * np.exp(self.logpdf(a) - moments.log_mass[tail])
            mean = edge / (df - 1) if df > 1 else np.inf
            moments.mean[tail] = mean - a
            moments.var[tail] = (df + a * edge) / (df - 2) - mean**2 if df > 2 else np.inf
            moments.third[tail] = moments.fourth[tail] = np.nan
        return moments


@lru_cache(maxsize=8)
def _tail_polynomials(dfs: tuple[float, ...]) -> Array:
    """Between each two knots, the quintic with the log tail's value and two derivatives."""
    family = Student(np.array(dfs)[:, None])
    z = np.sinh(_KNOTS)
    stretch = np.cosh(_KNOTS)
    # The knots are symmetric, and one tail gives the other.
    upper = family._exact_logsf(z[len(z) // 2 :])
    value = np.hstack([np.log1p(-np.exp(upper[:, :0:-1])), upper])
    hazard = np.exp(family.logpdf(z) - value)
    bend = -hazard * (hazard + family.logpdf_derivatives(z)[0]) * stretch**2 - hazard * z
    known = np.array([value, -hazard * stretch * _SPACING, bend * _SPACING**2])
    return _HERMITE @ np.concatenate([known[..., :-1], known[..., 1:]]).reshape(6, -1)
