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
from truncmodels.learner.counts.table import Table

# Where gentle bumps may be added to the density. They are as wide as they are far apart.
_BUMPS = 0.7 * np.arange(-4, 5)
#: The prior deviation of each term's coefficient. ``tests/benchmarks/ablation.py`` tests them.
PRIORS: dict[str, list[float]] = {
    "normal": [30] * 3,
    "fitted": [0.15] * 2,
    "shape": [0.06, 0.015],
    "bumps": [0.4] * 9,
}


class SmoothFit(NamedTuple):
    """The log-likelihood less the priors' penalty, and the rows ``expected`` in each bin.

    ``freedom`` is what the fitted coefficients take off the log of the marginal likelihood.
    """

    value: float
    coefficients: Array
    expected: Array
    freedom: float


def _terms(r: Array, v: Array, bumps: Array) -> Array:
    """Of a standardised residual and fitted value. None outgrows r far in a tail."""
    t = 4 * np.tanh(r / 4)
    normal = [r, -special.huber(4, r), r * v]
    curved_mean, unequal_variance = r * (v * v - 1), t * t * v / 2
    shape = [t**3 - 3 * t, t**4 - 6 * t * t]
    parts = np.broadcast_arrays(*normal, curved_mean, unequal_variance, *shape, *bumps.T)
    return np.stack(parts, axis=-1)


class SmoothModel:
    """The model for the response, or for a rising function of it.

    ``edges`` are the table's, and ``fitted`` the rows' fitted values, both on that scale and in
    deviations of the residuals. An edge is infinite where the function has no value.
    """

    def __init__(self, table: Table, edges: Array, fitted: Array) -> None:
        self._table, self._rows = table, table.counts.sum(axis=1)
        means, variances = table.by_group(fitted)
        centred = means - np.average(means, weights=self._rows)
        spread = np.sqrt(np.average(centred**2 + variances, weights=self._rows))
        edges = edges.clip(means.min() - 1e3, means.max() + 1e3)
        r = ((edges[1:] + edges[:-1]) / 2 - means[:, None]) / np.sqrt(1 + variances[:, None])
        z = (table.edges[1:] + table.edges[:-1]) / 2
        bumps = np.exp(-np.square((z[:, None] - _BUMPS) / np.diff(_BUMPS)[0]) / 2)
        self._terms = _terms(r, np.clip(centred / max(spread, 1e-6), -2.5, 2.5)[:, None], bumps)
        self._totals = np.einsum("gb,gbk->k", table.counts, self._terms)
        self._precision = np.concatenate(list(PRIORS.values())) ** -2.0
        widths = table.exposure * np.diff(edges) / table.widths
        self._log_widths = np.log(np.maximum(widths, 1e-100))
        self._least_survival = np.maximum(table.spilled, 1e-9)
        self._margin_terms = np.hstack([np.vander(z.clip(-6, 6), 3), bumps])
        self._centre = np.eye(len(self._totals))[1]
        #: The coefficients from which a fit sets out, by whether it is normal.
        self.starts = {False: self._centre, True: self._centre}

    def fit(
        self, survival: Array, normal: bool = False, stretches: Array | None = None
    ) -> SmoothFit:
        """The best coefficients for a ``survival`` in each bin; or just the ``normal`` ones.

        ``stretches`` holds the share of each bin that lies in some further stretches. The logs
        of their leaks are fitted too, and come last.
        """
        k, rows = len(PRIORS["normal"]) if normal else len(self._totals), self._rows
        terms, totals, precision = self._terms[..., :k], self._totals[:k], self._precision[:k]
        centre, b = self._centre[:k], self.starts[normal][:k]
        if stretches is not None:
            terms = np.dstack([terms, np.tile(stretches.T, (len(rows), 1, 1))])
            totals = np.append(totals, stretches @ self._table.seen)
            precision, centre, b = (
                np.pad(v, (0, len(stretches)), constant_values=c)
                for v, c in ((precision, 1), (centre, 0), (b, 0))
            )
        offset = self._log_widths + np.log(np.maximum(survival, self._least_survival))
        flat, constant = terms.reshape(-1, len(b)), (self._table.counts * offset).sum()

        def at(b: Array) -> tuple[float, Array]:
            logs = (flat @ b).reshape(len(rows), -1) + offset
            highest = logs.max(axis=1, keepdims=True)
            chances = np.exp(logs - highest)
            total = chances.sum(axis=1, keepdims=True)
            loglike = constant + totals @ b - rows @ (highest + np.log(total))[:, 0]
            return loglike - precision @ (b - centre) ** 2 / 2, chances / total

        value, chances = at(b)
        for _ in range(30):
            means = (chances[:, None] @ terms)[:, 0]
            squares = (flat.T * (chances * rows[:, None]).ravel()) @ flat
            score = totals - rows @ means - precision * (b - centre)
            information = squares - (means.T * rows) @ means + np.diag(precision)
            step = np.linalg.solve(information, score)
            if (gain := score @ step / 2) < 0.05:
                value += gain
                break
            for length in 0.5 ** np.arange(12):
                if (trial := at(b + length * step))[0] > value:
                    b, (value, chances) = b + length * step, trial
                    break
            else:
                break
        freedom = (np.linalg.slogdet(information)[1] - np.log(precision).sum()) / 2
        return SmoothFit(value, b, rows @ chances, freedom)

    def screen(self, changes: Array, fit: SmoothFit) -> Array:
        """Roughly what a fit would gain by multiplying its survival by each of ``changes``.

        Only the bins' totals are read, and only a parabola and the bumps are refitted.
        """
        terms, seen, bumps = self._margin_terms, self._table.seen, slice(-len(_BUMPS), None)
        k = terms.shape[1]
        products = (terms[:, :, None] * terms[:, None]).reshape(-1, k * k)
        precision = np.r_[[0.1] * 3, self._precision[bumps]]
        b = start = np.r_[[0] * 3, fit.coefficients[bumps]]
        before = np.maximum(fit.expected, 1e-12)
        after = before * changes
        after *= seen.sum() / after.sum(axis=1, keepdims=True)
        for _ in range(3):
            information = (after @ products).reshape(-1, k, k) + np.diag(precision)
            score = (seen - after) @ terms - precision * b
            step = np.linalg.solve(information, score[..., None])[..., 0]
            step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
            after *= np.exp(step @ terms.T)
            b = b + step
        loglike = np.log(after / before + 1e-300) @ seen - (after - before).sum(axis=1)
        return loglike - (b * b - start * start) @ precision / 2

    def roughness(self, fit: SmoothFit) -> float:
        """How many times further the bins' totals are from a fit than chance would put them."""
        # Some bins were chosen for being empty, which would make any sample look rough.
        full = (fit.expected > 2) & (self._table.seen > 0)
        deviance = 2 * special.kl_div(self._table.seen, fit.expected)[full].sum()
        return float(deviance / max(full.sum() - 3, 3))
