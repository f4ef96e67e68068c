"""Proposing the slopes of an end that moves: the line beyond the rows that cuts off the most.

Everything here is for a lower end. An upper one is the lower end of minus the response.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from truncmodels._typing import Array, Values
from truncmodels.estimators.optimisers.warm_start import rough_maximum
from truncmodels.learner.pilot import Pilot
from truncmodels.likelihood.lines import LimitTerms, Line
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import Stretch

# A few stray rows must not decide a line. So it may first leave this many beyond it, and this
# share more. Those that lie this many times further out than the rows inside suggest are
# strays.
_STRAYS, _STRAY_SHARE, _STRAY_DISTANCE = 2, 0.004, 3.0
# The density of the rows inside a line is read from at least this many.
_NEAREST_ROWS = 12
# No line is steeper than this many deviations of the response for one of a term. The screen
# halves that range so many times, on about so many values, but at least so many rows.
_STEEPEST, _HALVINGS, _SCREEN_VALUES, _SCREEN_ROWS = 8.0, 9, 10_000, 2000
# A line that cuts off no more than this share of the rows hardly moves a fit.
_SLIGHT_SHARE = 0.001
# One row that a line all but excludes counts for no more than this many missing ones.
_MOST_PER_ROW = 3.0
# The rows where a line should be highest have this much more weight than the others.
_FAVOUR = 4.0
# The rows' weights are renewed so many times. A linear program gains this many rows at a time.
_ROUNDS, _BATCH = 2, 150
# A soft end sets out with these shares of the rows beyond it, this blur in sigmas, and this
# leak.
_FIRST_SHARES, _FIRST_BLUR, _FIRST_LEAK = (0.03, 0.2), 0.25, 0.05


class Frontier:
    """The lines on one ``side`` of a pilot's rows, in units of their residual deviation."""

    def __init__(self, pilot: Pilot, side: int) -> None:
        self._pilot, self._side = pilot, side
        y = pilot.rows.response
        fitted = pilot.ols(y)
        self._origin, self._unit = y.mean(), max(np.std(y - fitted), 1e-6 * np.std(y))
        self._y, self._fitted = self._scaled(y), self._scaled(fitted)

    def _scaled(self, y: Values) -> Array:
        return self._side * (self._origin - y) / self._unit

    def screen(
        self, terms: LimitTerms, start: Values, known: Values
    ) -> tuple[float, int, Array]:
        """The best multiple of one column to add to a ``start``, beyond the ``known`` limits.

        Returns its evidence, that column, and the weights of the rows where it is highest. A
        line may bind at only the high or the low values of a column, so each half is favoured in
        turn. The height is concave in the slope, so all the slopes are found together by halving.
        """
        most = max(_SCREEN_VALUES // len(terms.columns), _SCREEN_ROWS)
        rows = np.argsort(self._y, kind="stable")[:: 1 + (len(self._y) - 1) // most]
        y, fitted, start, known = (
            np.broadcast_to(v, self._y.shape)[rows]
            for v in (self._y, self._fitted, self._scaled(start), self._scaled(known))
        )
        every, beyond = terms.values(self._pilot.rows.regressors.designs)[1:], _strays(y)
        z = np.vstack([every[:, rows], -every[:, rows]])
        z -= np.average(z, axis=1, weights=1 + _FAVOUR * (z > 0))[:, None]
        slopes, stride = np.zeros((len(z), 1)), _STEEPEST * y.std() / 2
        for _ in range(_HALVINGS):
            lowest = np.argpartition(y - start - slopes * z, beyond)[:, : beyond + 1]
            tilt = np.take_along_axis(z, lowest, 1).sum(axis=1, keepdims=True)
            slopes, stride = slopes - stride * np.sign(tilt), stride / 2
        lines = start + slopes * z
        lines += np.partition(y - lines, beyond)[:, beyond, None]
        lost = special.log_ndtr(fitted - known) - special.log_ndtr(fitted - lines)
        missing = lost.clip(0, _MOST_PER_ROW).sum(axis=1).clip(beyond)
        evidence = (special.kl_div(beyond, missing) - _SLIGHT_SHARE * len(y)).round(6)
        is_low, j = divmod(int(evidence.argmax()), len(every))
        weights = 1 + _FAVOUR * (every[j] < 0 if is_low else every[j] > 0)
        return float(evidence.max()), terms.columns[j], weights

    def sharp(self, terms: LimitTerms, sample: Sample, known: float, weights: Array) -> Line:
        """The best line beyond all of a sample's rows but any strays, from some first weights."""
        z, y = terms.values(self._pilot.rows.regressors.designs), self._y
        beyond, line = _strays(y), np.linalg.lstsq(z.T, y, rcond=None)[0]
        for _ in range(_ROUNDS):
            line = _highest(y, z, z @ weights / weights.sum(), beyond + 1, line)
            # Raising the line cuts off most where it binds, and a row's hazard is greatest.
            depth = (line @ z - self._fitted).clip(-6, 6)
            binds = 1 + _FAVOUR * (line @ z > self._scaled(known))
            weights = binds / special.erfcx(depth / np.sqrt(2))
        nearest = min(max(beyond, _NEAREST_ROWS), len(y) - beyond - 1)
        reach = np.sort(y - line @ z)[beyond + nearest] * (beyond + 1) / nearest
        target = z @ weights / weights.sum()
        z, y = terms.values(sample.regressors.designs), self._scaled(sample.response)
        y[y - line @ z < -_STRAY_DISTANCE * reach - 1e-6] = np.inf
        return self._line(terms, _highest(y, z, target, 1, line))

    def soft(self, terms: LimitTerms) -> Line:
        """The midpoint of the blurred and leaky end that has the highest normal likelihood."""
        rows, best = self._pilot.rows, list[tuple[float, Line]]()
        z, normal = terms.values(rows.regressors.designs), self._pilot.normal()
        for share in _FIRST_SHARES:
            start = np.linalg.lstsq(z.T, self._y, rcond=None)[0]
            start = _highest(self._y, z, z.mean(axis=1), int(share * len(rows)) + 1, start)
            line = self._line(terms, start)
            soft = (Stretch.along(line, _FIRST_BLUR * self._unit, _FIRST_LEAK),)
            sample = rows.within(replace(rows.regressors.ending_at([line]), soft=soft))
            model = normal.estimating(soft)
            fit = rough_maximum(Objective(sample, model))
            (end,) = model.support(fit.working_stack[0], sample.regressors).soft
            value = np.nan_to_num(fit.values[0], nan=-np.inf)
            best.append((value, line.moved(np.array(end.shift))))
        return max(best, key=lambda pair: pair[0])[1]

    def _line(self, terms: LimitTerms, scaled: Array) -> Line:
        coefficients = -self._side * self._unit * scaled
        coefficients[0] += self._origin
        return Line(self._side, terms, coefficients)


def _strays(y: Array) -> int:
    return min(_STRAYS + int(_STRAY_SHARE * len(y)), len(y) // 4)


def _highest(y: Array, z: Array, target: Array, rank: int, start: Array) -> Array:
    """The line in z that is highest at a ``target``, with under ``rank`` rows beneath it.

    That is a quantile regression. Only rows near the line can bind, so the linear program takes
    the lowest ones, and then any that its answer has missed.
    """
    used, line = np.zeros(len(y), dtype=bool), start
    slack = np.hstack([np.eye(len(z)), -np.eye(len(z))])
    bound = np.full(2 * len(z), 2 * _STEEPEST * np.std(y[np.isfinite(y)]) + np.abs(start).max())
    while True:
        heights = np.where(used, np.inf, y - line @ z)
        if used.any() and heights.min() > -1e-9:
            return line
        count = min(_BATCH + 2 * rank, len(y) - 1)
        lowest = np.argpartition(heights, count)[: count + 1]
        used[lowest[np.isfinite(heights[lowest])]] = True
        line = optimize.linprog(
            np.append(y[used], bound),
            A_eq=np.hstack([z[:, used], slack]),
            b_eq=rank * target,
            bounds=[(0, 1)] * used.sum() + [(0, None)] * len(bound),
            options={"presolve": False},
        ).eqlin.marginals
