"""Proposing the slopes of an end that moves: the line beyond the rows that cuts off the most.

Everything here is for a lower end. An upper one is the lower end of minus the response.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.estimators.optimisers.highest_line import highest_line
from truncmodels.estimators.optimisers.warm_start import rough_maximum
from truncmodels.learner.pilot import Pilot
from truncmodels.likelihood.lines import LimitTerms, Line
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import Stretch

# A few stray rows must not decide a line. So it may first leave this many beyond it, and this
# share more. A stray is this many times further out than the nearest so many rows suggest.
_STRAYS, _STRAY_SHARE, _STRAY_DISTANCE, _NEAREST_ROWS = 2, 0.004, 3.0, 12
# No line is steeper than this many deviations of the response for one of a term. The screen
# halves that range so many times, on about so many values, but at least so many rows.
_STEEPEST, _HALVINGS, _SCREEN_VALUES, _SCREEN_ROWS = 8.0, 9, 10_000, 2000
# Cutting off this share of the rows hardly moves a fit. One row is at most this much evidence.
_SLIGHT_SHARE, _MOST_PER_ROW = 0.001, 3.0
# The rows where a line should be highest get this much more weight, renewed so many times.
_FAVOUR, _ROUNDS = 4.0, 2
# A soft end sets out with these shares of the rows beyond it, and with this blur and leak.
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

    def flat(self) -> float:
        """The fixed end that leaves as many rows beyond it as a line may."""
        return float(np.sort(self._pilot.rows.response)[:: -self._side][_strays(self._y)])

    def screen(self, terms: LimitTerms, start: Values, end: float) -> tuple[float, int, Array]:
        """The best multiple of one term to add to a ``start``, within a fixed ``end``.

        Returns its evidence, a column of it, and the weights of the rows where it is highest.
        It may bind at only the high or the low values of a term, so each half is favoured in
        turn. Its height is concave in its slope, which is found by halving.
        """
        most = max(_SCREEN_VALUES // terms.count, _SCREEN_ROWS)
        rows = np.argsort(self._y, kind="stable")[:: 1 + (len(self._y) - 1) // most]
        y, fitted = self._y[rows], self._fitted[rows]
        start = np.broadcast_to(self._scaled(start), self._y.shape)[rows]
        known = np.maximum(start, self._scaled(end))
        by_term = terms.summarised(self._pilot.rows.regressors.designs, self._y)
        every, beyond = np.array(list(by_term.values())), _strays(y)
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
        return float(evidence.max()), list(by_term)[j], weights

    def sharp(self, terms: LimitTerms, sample: Sample, end: float, weights: Array) -> Line:
        """The best line beyond all of a sample's rows but strays, from some first weights."""
        z, y = terms.values(self._pilot.rows.regressors.designs), self._y
        beyond, line = _strays(y), np.linalg.lstsq(z.T, y, rcond=None)[0]
        for _ in range(_ROUNDS):
            line = highest_line(y, z, z @ weights / weights.sum(), beyond + 1, line)
            # Raising the line cuts off most where it binds, and a row's hazard is greatest.
            depth = (line @ z - self._fitted).clip(-6, 6)
            binds = 1 + _FAVOUR * (line @ z > self._scaled(end))
            weights = binds / special.erfcx(depth / np.sqrt(2))
        nearest = min(max(beyond, _NEAREST_ROWS), len(y) - beyond - 1)
        reach = np.sort(y - line @ z)[beyond + nearest] * (beyond + 1) / nearest
        target = z @ weights / weights.sum()
        z, y = terms.values(sample.regressors.designs), self._scaled(sample.response)
        y[y - line @ z < -_STRAY_DISTANCE * reach - 1e-6] = np.inf
        return self._line(terms, highest_line(y, z, target, 1, line))

    def soft(self, terms: LimitTerms, normal: Parameterization) -> Line:
        """The midpoint of the blurred and leaky end that has the highest normal likelihood."""
        rows, z = self._pilot.rows, terms.values(self._pilot.rows.regressors.designs)
        start, best = np.linalg.lstsq(z.T, self._y, rcond=None)[0], []
        for rank in (1 + int(share * len(rows)) for share in _FIRST_SHARES):
            line = self._line(terms, highest_line(self._y, z, z.mean(axis=1), rank, start))
            soft = (Stretch.along(line, _FIRST_BLUR * self._unit, _FIRST_LEAK),)
            sample = rows.within(replace(rows.regressors.ending_at([line]), soft=soft))
            model = normal.estimating(soft)
            fit = rough_maximum(Objective(sample, model))
            (end,) = model.support(fit.working_stack[0], sample.regressors).soft
            value = np.nan_to_num(fit.values[0], nan=-np.inf)
            best.append((value, line.moved(np.array(end.shift))))
        return max(best, key=lambda pair: pair[0])[1]

    def _line(self, terms: LimitTerms, scaled: Array) -> Line:
        line = Line(self._side, terms, -self._side * self._unit * scaled)
        return line.outward(self._side * self._origin)


def _strays(y: Array) -> int:
    return min(_STRAYS + int(_STRAY_SHARE * len(y)), len(y) // 4)
