"""The distribution of a response that got past stretches that thin the rows out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.distributions import Family
from truncmodels.likelihood.stretches import Stretch, log_survival, pieces, sharp_parts, typical
from truncmodels.likelihood.tabulation import SPACING, TOLERANCE, Tables
from truncmodels.likelihood.truncated import Truncated
from truncmodels.likelihood.under_curve import UnderCurve

# For its cdf and quantiles a blur is cut into steps out to this many widths. There are at least
# so many, and more if they would be longer than this share of the errors' scale. That leaves
# probabilities right to about 1e-4.
_REACH, _LEAST_STEPS, _MOST_STEPS, _LONGEST_STEP = 5.0, 30, 200, 0.1


def truncated(
    family: Family,
    ends: Ends,
    soft: Sequence[Stretch],
    loc: Array,
    scale: Values,
    curve: Curve | None = None,
    origin: Values = 0.0,
) -> Truncated:
    """Each row's distribution given survival, measured from an ``origin``."""
    if curve:
        return UnderCurve(family, ends, curve, loc, scale, origin)
    if soft:
        return SoftlyTruncated(family, ends, soft, loc, scale)
    return Truncated(family, ends, loc, scale)


class SoftlyTruncated(Truncated):
    """The density is that of ``Truncated``, times the chance of getting past the stretches."""

    def __init__(
        self, family: Family, ends: Ends, soft: Sequence[Stretch], loc: Array, scale: Values
    ) -> None:
        super().__init__(family, ends, loc, scale)
        self._soft = soft
        span = 2 * _REACH * max(np.max(stretch.width) for stretch in soft) / typical(scale)
        count = int(np.clip(np.nan_to_num(span / _LONGEST_STEP), _LEAST_STEPS, _MOST_STEPS))
        self._multiples = np.linspace(-_REACH, _REACH, count + 1)

    @cached_property
    def _cut(self) -> tuple[list[tuple[Values, Values]], Array]:
        return pieces(self._soft, self._multiples, dimensions=1)

    def _mixture(self, parts: list[tuple[Values, Ends]]) -> tuple[list[Truncated], Array]:
        """The distribution on each sharp set, and the log of its weight times its mass."""
        laws = [Truncated(self._family, ends, self._loc, self._scale) for _, ends in parts]
        with np.errstate(divide="ignore"):
            return laws, np.array(
                [np.log(w) + law.log_survival for (w, _), law in zip(parts, laws)]
            )

    @cached_property
    def _parts(self) -> tuple[list[Truncated], Array]:
        return self._mixture(sharp_parts(self._soft, self._ends, self._scale))

    @cached_property
    def _steps(self) -> tuple[list[Truncated], Array]:
        """Adjoining pieces on which survival is about constant, and each one's share."""
        heights = np.exp(log_survival(self._soft, self._cut[1]))
        parts = [
            [(np.clip(a, *piece), np.clip(b, *piece)) for a, b in self._ends]
            for piece in self._cut[0]
        ]
        laws, log_masses = self._mixture(list(zip(heights, parts)))
        return laws, special.softmax(log_masses, axis=0)

    @cached_property
    def log_survival(self) -> Array:
        numbers = [number for s in self._soft for number in (s.lower, s.upper, s.width, s.leak)]
        table = None
        if (
            not any(map(np.ndim, [*numbers, *chain(*self._ends)]))
            and len(self._loc)
            and not np.ptp(self._scale)
        ):
            scale = float(np.ravel(self._scale)[0])

            def formula(knots: Array) -> Array:
                at = SoftlyTruncated(
                    self._family, self._ends, self._soft, knots * SPACING * scale, scale
                )
                return special.logsumexp(at._parts[1], axis=0)[None]

            table = Tables().values(None, formula, self._loc / (SPACING * scale), TOLERANCE)
        return special.logsumexp(self._parts[1], axis=0) if table is None else table[0]

    @staticmethod
    def _average(values: list[Array], shares: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return sum(
                (np.where(s == 0, 0, s * v) for s, v in zip(shares, values)), np.zeros(1)
            )

    def log_mass(self) -> Array:
        return self.log_survival

    def mean(self) -> Array:
        laws, log_masses = self._parts
        return self._average([law.mean() for law in laws], special.softmax(log_masses, axis=0))

    def var(self) -> Array:
        laws, log_masses = self._parts
        mean = self.mean()
        squares = [law.var() + (law.mean() - mean) ** 2 for law in laws]
        return self._average(squares, special.softmax(log_masses, axis=0))

    def _log_mean_exp(self, rate: float) -> Array:
        laws, log_masses = self._parts
        shares = special.softmax(log_masses, axis=0)
        return np.log(self._average([np.exp(law._log_mean_exp(rate)) for law in laws], shares))

    def logpdf(self, y: ArrayLike) -> Array:
        with np.errstate(invalid="ignore"):
            return super().logpdf(y) + log_survival(self._soft, np.asarray(y, dtype=float))

    @cached_property
    def _piece_ends(self) -> Array:
        """The (intervals, 2, pieces, rows) ends within each piece."""
        laws, shares = self._steps
        ends = [
            [np.broadcast_arrays(*pair, shares[0])[:2] for pair in law._ends] for law in laws
        ]
        return np.moveaxis(np.array(ends), 0, 2)

    def _share_on(self, y: ArrayLike, side: int) -> Array:
        """The chance of a response below (-1) or above (1) y."""
        shares, y = self._steps[1], np.asarray(y, dtype=float)
        shape = np.broadcast_shapes(y.shape, shares.shape[1:])
        piece = sum((y > lower for lower, _ in self._cut[0][1:]), np.zeros(shape, dtype=int))
        chosen = piece, np.arange(shares.shape[1])
        # The pieces beyond y count whole, so only its own needs the distribution function.
        ends = [(lower[chosen], upper[chosen]) for lower, upper in self._piece_ends]
        own, share = Truncated(self._family, ends, self._loc, self._scale), shares[chosen]
        whole = np.pad(np.cumsum(shares[::-side], axis=0)[:-1], [(1, 0), (0, 0)])[::-side]
        with np.errstate(invalid="ignore"):
            part = np.where(share == 0, 0, share * (own.cdf(y) if side < 0 else own.sf(y)))
        return np.where(np.isnan(y), np.nan, whole[chosen] + part)

    def cdf(self, y: ArrayLike) -> Array:
        return self._share_on(y, -1)

    def sf(self, y: ArrayLike) -> Array:
        return self._share_on(y, 1)

    def ppf(self, q: ArrayLike) -> Array:
        laws, shares = self._steps
        q = np.asarray(q, dtype=float)
        shape = np.broadcast(q, self._loc).shape
        ends = np.zeros((len(self._ends), 2, *shape))
        within = np.full(shape, np.nan)
        for law, share, before in zip(laws, shares, np.cumsum(shares, axis=0) - shares):
            here = ((q > before) | np.isnan(within)) & (share > 0)
            within = np.where(
                here, np.clip((q - before) / np.maximum(share, 1e-300), 0, 1), within
            )
            for chosen, interval in zip(ends, law._ends):
                chosen[0], chosen[1] = (np.where(here, e, c) for e, c in zip(interval, chosen))
        with np.errstate(invalid="ignore"):
            quantiles = Truncated(
                self._family, list(map(tuple, ends)), self._loc, self._scale
            ).ppf(within)
        return np.where((q >= 0) & (q <= 1), quantiles, np.nan)
