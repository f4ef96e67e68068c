"""A smooth model of a table of counts.

Given its group, a row falls in a bin with a chance in proportion to

    width * survival * exp(terms @ coefficients).

The first terms make normal errors about any multiple of the fitted value. The others let the
errors be smooth in other ways, and normal priors hold those near zero. The log-likelihood is
concave.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.estimators.optimisers.newton import climb
from truncmodels.learner.counts.table import FARTHEST, Table
from truncmodels.likelihood.objective import Evaluation

#: The prior deviation of each term's coefficient. ``tests/benchmarks/ablation.py`` tests them.
PRIORS: dict[str, list[float]] = {
    "normal": [30] * 3,
    "fitted": [0.15] * 2,
    "shape": [0.06, 0.015],
    "bumps": [0.4] * 9,
}
# Gentle bumps may be added to the density. They are as wide as they are far apart.
_BUMP_WIDTH = 0.7
# Beyond these many deviations, a residual's terms grow linearly and a fitted value's not at
# all, so that a few far rows cannot decide the fit.
_FAR_RESIDUAL, _FAR_FITTED = 4.0, 2.5
# Scores are compared in whole units of log-likelihood, so this Newton decrement is ample.
_TOLERANCE = 0.1
# The screen takes this many Newton steps, with this weak prior precision on its parabola.
_SCREEN_STEPS, _PARABOLA_PRECISION = 3, 0.1


class SmoothFit(NamedTuple):
    """The log-likelihood less the priors' penalty, and the rows ``expected`` in each bin."""

    value: float
    coefficients: Array
    expected: Array


class SmoothModel:
    """The model for the response transformed with a ``curvature``; perhaps just ``normal``.

    ``stretches`` holds the share of each bin that lies in some stretches. The logs of their
    leaks are then fitted too, and come last.
    """

    def __init__(
        self, table: Table, curvature: float, normal: bool, stretches: Array | None = None
    ) -> None:
        self._table, self._rows = table, table.counts.sum(axis=1)
        edges, means, variances = table.in_residuals(curvature)
        centred = means - np.average(means, weights=self._rows)
        spread = max(np.sqrt(np.average(centred**2 + variances, weights=self._rows)), 1e-6)
        v = np.clip(centred / spread, -_FAR_FITTED, _FAR_FITTED)[:, None]
        r = ((edges[1:] + edges[:-1]) / 2 - means[:, None]) / np.sqrt(1 + variances[:, None])
        terms, priors = [r, -special.huber(_FAR_RESIDUAL, r), r * v], PRIORS["normal"]
        if not normal:
            t = _FAR_RESIDUAL * np.tanh(r / _FAR_RESIDUAL)
            z, count = (table.edges[1:] + table.edges[:-1]) / 2, len(PRIORS["bumps"])
            centres = np.arange(count)[:, None] - count // 2
            bumps = np.exp(-np.square(z / _BUMP_WIDTH - centres) / 2)
            # A curved mean, an unequal variance, and Hermite's terms for skew and tail weight.
            terms += [r * (v * v - 1), t * t * v / 2, t**3 - 3 * t, t**4 - 6 * t * t, *bumps]
            priors = [deviation for own in PRIORS.values() for deviation in own]
            self._margin_terms = np.hstack([np.vander(z.clip(-FARTHEST, FARTHEST), 3), bumps.T])
        if stretches is not None:
            terms, priors = [*terms, *stretches], priors + [1.0] * len(stretches)
        self._terms = np.stack(np.broadcast_arrays(*terms), axis=-1)
        self._flat = flat = self._terms.reshape(-1, len(terms))
        self._products = (flat[:, :, None] * flat[:, None]).reshape(len(flat), -1)
        self._totals, self._precision = table.counts.ravel() @ flat, np.array(priors) ** -2.0
        widths = table.exposure * np.diff(edges) / table.widths
        self._log_widths = np.log(np.maximum(widths, 1e-100))
        #: The coefficients from which a fit sets out. At first they are a standard normal's.
        self.start = self._centre = np.eye(len(terms))[1]

    def fit(self, survivals: Array) -> list[SmoothFit]:
        """The best coefficients for each of some survival chances of the bins."""
        table, rows, k = self._table, self._rows, len(self._centre)
        offsets = self._log_widths + np.log(survivals.clip(table.least_survival))[:, None]
        constants = (table.counts * offsets).sum(axis=(1, 2))
        expected = np.zeros_like(survivals)

        def evaluate(b: Array, fits: Array | slice) -> Evaluation:
            logs = (b @ self._flat.T).reshape(len(b), len(rows), -1) + offsets[fits]
            highest = logs.max(axis=2, keepdims=True)
            cells = np.exp(logs - highest)
            total = cells.sum(axis=2, keepdims=True)
            cells *= rows[:, None] / total
            expected[fits], away = cells.sum(axis=1), b - self._centre
            value = constants[fits] + b @ self._totals - away**2 @ self._precision / 2
            value -= (highest + np.log(total))[..., 0] @ rows
            sums = (cells.swapaxes(0, 1) @ self._terms).swapaxes(0, 1)
            score = self._totals - sums.sum(axis=1) - self._precision * away
            information = (cells.reshape(len(b), -1) @ self._products).reshape(-1, k, k)
            information -= sums.swapaxes(1, 2) / (rows + 1e-300) @ sums
            return Evaluation(value, score, information + np.diag(self._precision))

        starts = np.tile(self.start, (len(survivals), 1))
        best = climb(evaluate, starts, tolerance=_TOLERANCE, magnitude=rows.sum())
        return list(map(SmoothFit, best.values, best.working_stack, expected))

    def screen(self, changes: Array, fit: SmoothFit) -> Array:
        """Roughly what a fit would gain by multiplying its survival by each of ``changes``.

        Only the bins' totals are read, and only a parabola and the bumps are refitted.
        """
        terms, seen, bumps = self._margin_terms, self._table.seen, -len(PRIORS["bumps"])
        k = terms.shape[1]
        products = (terms[:, :, None] * terms[:, None]).reshape(-1, k * k)
        precision = np.append([_PARABOLA_PRECISION] * 3, self._precision[bumps:])
        b = start = np.append([0] * 3, fit.coefficients[bumps:])
        before = np.maximum(fit.expected, 1e-12)
        after = before * changes
        after *= seen.sum() / after.sum(axis=1, keepdims=True)
        for _ in range(_SCREEN_STEPS):
            information = (after @ products).reshape(-1, k, k) + np.diag(precision)
            score = (seen - after) @ terms - precision * b
            step = np.linalg.solve(information, score[..., None])[..., 0]
            step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
            after *= np.exp(step @ terms.T)
            b = b + step
        loglike = np.log(after / before + 1e-300) @ seen - (after - before).sum(axis=1)
        return loglike - (b * b - start * start) @ precision / 2
