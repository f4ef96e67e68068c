"""The distribution of a response given that its row survived."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import Family, Moments
from truncmodels.likelihood.survival_set import complement, inside

# Quadrature holds some hundred numbers per row; this bounds its memory.
_BLOCK_ROWS = 16_384


class Truncated:
    """One truncated distribution per row, in the manner of a frozen scipy one.

    Arguments broadcast against the rows, which lie along the last axis. The
    density is ``f((y - loc) / scale) / (scale * P)`` on the survival set, where
    P is the probability of that set.
    """

    def __init__(self, family: Family, ends: Ends, loc: Array, scale: Values) -> None:
        self._family, self._ends = family, ends
        self._loc, self._scale = loc, scale

    def _log_mass_of(self, ends: Ends) -> Array:
        with np.errstate(all="ignore"):
            log_mass = self._family.log_mass(ends, self._loc, self._scale)
        return np.where(np.isnan(self._loc + self._scale), np.nan, log_mass)

    @cached_property
    def log_survival(self) -> Array:
        """As ``log_mass()``, but quicker, and less exact where it is all but zero."""
        return self._log_mass_of(self._ends)

    @cached_property
    def _moments(self) -> Moments:
        def cut(values: Values, start: int) -> Values:
            return values[start : start + _BLOCK_ROWS] if np.ndim(values) else values

        with np.errstate(all="ignore"):
            blocks = [
                self._family.moments(
                    [(cut(a, i), cut(b, i)) for a, b in self._ends],
                    cut(self._loc, i),
                    cut(self._scale, i),
                )
                for i in range(0, max(len(self._loc), 1), _BLOCK_ROWS)
            ]
        return Moments(*np.where(np.isnan(self._loc), np.nan, np.hstack(blocks)))

    def log_mass(self) -> Array:
        """Log probability that the untruncated response lands in the set.

        Returns
        -------
        ndarray
            One value for each row.
        """
        with np.errstate(all="ignore"):
            lost = np.exp(self._log_mass_of(complement(self._ends)))
            return np.where(lost < 0.5, np.log1p(-lost), self.log_survival)

    def mean(self) -> Array:
        """Mean, which lies between the outer ends of the set.

        Returns
        -------
        ndarray
            One value for each row.
        """
        return np.clip(self._moments.mean, self._ends[0][0], self._ends[-1][1])

    def var(self) -> Array:
        """Variance.

        Returns
        -------
        ndarray
            One value for each row.
        """
        return self._moments.var * self._scale**2

    def _log_mean_exp(self, rate: float) -> Array:
        """The log of the mean of ``exp(rate * y)``."""
        ends = [(rate * a, rate * b) for a, b in self._ends]
        with np.errstate(all="ignore"):
            total = self._family.log_exp_moment(ends, rate * self._loc, rate * self._scale)
            return total - self.log_survival

    def std(self) -> Array:
        """Standard deviation.

        Returns
        -------
        ndarray
            One value for each row.
        """
        return np.sqrt(self.var())

    def logpdf(self, y: ArrayLike) -> Array:
        """Log density; ``-inf`` outside the set.

        Parameters
        ----------
        y : array_like
            Responses, broadcast against the rows.

        Returns
        -------
        ndarray
            One value for each row.
        """
        y = np.asarray(y, dtype=float)
        with np.errstate(all="ignore"):
            density = self._family.logpdf((y - self._loc) / self._scale)
            density = density - np.log(self._scale) - self.log_survival
        return np.where(inside(self._ends, y) | np.isnan(density), density, -np.inf)

    def pdf(self, y: ArrayLike) -> Array:
        """Density.

        Parameters
        ----------
        y : array_like
            Responses, broadcast against the rows.

        Returns
        -------
        ndarray
            One value for each row.
        """
        return np.exp(self.logpdf(y))

    def _share(self, ends: Ends, y: Array) -> Array:
        share = np.exp(np.minimum(self._log_mass_of(ends) - self.log_survival, 0))
        return np.where(np.isnan(y), np.nan, share)

    def cdf(self, y: ArrayLike) -> Array:
        """Probability of a response at or below ``y``.

        Parameters
        ----------
        y : array_like
            Responses, broadcast against the rows.

        Returns
        -------
        ndarray
            One value for each row.
        """
        y = np.asarray(y, dtype=float)
        return self._share([(a, np.clip(y, a, b)) for a, b in self._ends], y)

    def sf(self, y: ArrayLike) -> Array:
        """Probability of a response above ``y``.

        Parameters
        ----------
        y : array_like
            Responses, broadcast against the rows.

        Returns
        -------
        ndarray
            One value for each row.
        """
        y = np.asarray(y, dtype=float)
        return self._share([(np.clip(y, a, b), b) for a, b in self._ends], y)

    def ppf(self, q: ArrayLike) -> Array:
        """Quantile function, inverted in log space from the nearer tail.

        Parameters
        ----------
        q : array_like
            Probabilities, broadcast against the rows.

        Returns
        -------
        ndarray
            One value for each row.
        """
        q = np.asarray(q, dtype=float)
        family, loc, scale = self._family, self._loc, self._scale
        # For the interval that holds the quantile: its ends, and the shares of
        # the distribution from either end to the quantile.
        shares = [np.exp(self._log_mass_of([e]) - self.log_survival) for e in self._ends]
        lower = upper = below = above = np.full(np.broadcast(q, loc).shape, np.nan)
        for j, (a, b) in enumerate(self._ends):
            before, after = sum(shares[:j]), sum(shares[j + 1 :])
            here = ((q > before) | np.isnan(below)) & (a < b)
            lower, upper = np.where(here, a, lower), np.where(here, b, upper)
            below = np.where(here, np.maximum(q - before, 0), below)
            above = np.where(here, np.maximum(1 - q - after, 0), above)
        with np.errstate(all="ignore"):
            left_tail = np.logaddexp(
                family.reflected().logsf((loc - lower) / scale),
                np.log(below) + self.log_survival,
            )
            right_tail = np.logaddexp(
                family.logsf((upper - loc) / scale), np.log(above) + self.log_survival
            )
            outward = family.reflected(left_tail < right_tail)
            z = outward.inverse_logsf(np.minimum(left_tail, right_tail))
            y = loc + scale * np.where(left_tail < right_tail, -z, z)
        y = np.where(q == 0, lower, np.where(q == 1, upper, np.clip(y, lower, upper)))
        return np.where((q >= 0) & (q <= 1), y, np.nan)

    def interval(self, confidence: float) -> tuple[Array, Array]:
        """The central interval that holds this share of the distribution.

        Parameters
        ----------
        confidence : float
            The share, such as 0.95.

        Returns
        -------
        lower, upper : ndarray
            The ends for each row.
        """
        return self.ppf((1 - confidence) / 2), self.ppf((1 + confidence) / 2)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> Array:
        """Random responses: one per row, or an array of shape ``size``.

        Parameters
        ----------
        size : int or tuple, optional
            As in scipy, its last axis is the rows unless there is only one.
        random_state : int or Generator, optional
            Source of the random numbers.

        Returns
        -------
        ndarray
            The responses.
        """
        rows = len(self._loc)
        shape = (rows,) if size is None else tuple(np.atleast_1d(size))
        if rows not in (1, shape[-1]):
            raise ValueError(
                f"size={size} does not end in the number of rows; use size=(draws, {rows})."
            )
        uniform = np.random.default_rng(random_state).random(shape)
        return self.ppf(np.maximum(uniform, np.finfo(float).epsneg))
