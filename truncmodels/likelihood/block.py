"""The terms of a block of rows: each one's density, over its chance of survival."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from itertools import chain

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import RowTerms, is_open
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.responses import is_whole_line, response_terms
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.stretches import Stretch, log_survival
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.likelihood.tabulation import (
    SPACING,
    TOLERANCE,
    Tables,
    are_common,
    worth_tabulating,
)
from truncmodels.likelihood.thinned_mass import ThinnedMass

# Distribution functions have no closed-form derivatives in their shape parameters.
# Central differences of this size balance their error against rounding.
_STEP = 1e-4
# Each row is measured from its OLS fit, which loses no digits. But ends can be tabulated only
# if the rows share an origin. That is the first upper end, if within this many deviations.
_COMMON_ORIGIN_RANGE = 50.0
# A table may be this far off in the information, whose differences are noisy anyway.
_INFORMATION_TOLERANCE = 1e-5
_KNOTS_PER_BLUR = 10
_STRETCHED = 0.02

#: Terms up to an order, for a stack of working parameters and a number for each row.
TermsAt = Callable[[Array, Values, int], RowTerms]


class Block:
    """Some rows at a stack of working parameters."""

    def __init__(
        self, parameterization: Parameterization, stack: Array, rows: Regressors, tables: Tables
    ) -> None:
        self._parameterization, self._stack = parameterization, stack
        self._rows, self._tables = rows, tables
        self._origin: Values = parameterization.ols_fitted(rows)
        self._loc, self._scale = parameterization.working_indices(stack, rows)
        self._runs = runs = parameterization.ancillary_indices
        self._shapes = runs[: len(parameterization.errors.free_shapes)]
        self._of_stretches = [run for run in runs if run.start >= parameterization.k_model]
        #: Whether all rows have the same stretches, as a table needs.
        self._common = not any(s.groups or s.at_row_limits for s in rows.support.soft)

    def _stretches(self, stack: Array) -> list[Stretch]:
        return self._parameterization.support(stack, self._rows).stretches()

    def _working(self, values: Values, origin: Values) -> Values:
        return values if is_open(values) else (values - origin) / self._parameterization.unit

    def _in_units(self, ends: Ends, origin: Values) -> Ends:
        return [(self._working(a, origin), self._working(b, origin)) for a, b in ends]

    def terms(self, y: Array, bounds: Array | None, normalised: bool) -> RowTerms:
        """In the location, the scale and the ancillary parameters."""
        ends = self._rows.support.ends() if normalised else list(WHOLE_LINE)
        soft = self._rows.support.soft
        if bounds is None and not (soft or self._parameterization.ancillary):
            return self._plain(y, ends)
        terms = self._density(y) if bounds is None else self._between(bounds, ends)
        if soft:
            terms = terms.map(np.add, self._passing(y))
        if normalised and (soft or not is_whole_line(ends)):
            terms = terms.minus(self._mass(ends))
        return self._natural(terms) if self._parameterization.natural else terms

    def _natural(self, terms: RowTerms) -> RowTerms:
        """From terms in (loc, log scale) to those in (loc / scale**2, 1 / scale**2)."""
        loc, variance = self._loc, self._scale**2

        def chained(in_loc: Array, in_scale: Array) -> list[Array]:
            return [in_loc * variance, -(loc * in_loc + in_scale / 2) * variance]

        (s0, s1, *scores), ((i00,), (i10, i11), *rest) = terms.score, terms.information
        first, second = chained(i00, i10), chained(i10, i11)
        own, mixed = chained(first[0], second[0])
        last = chained(first[1], second[1])[1] - (2 * loc * s0 + s1 / 2) * variance**2
        information = [[own], [mixed + s0 * variance**2, last]]
        information += [[*chained(*row[:2]), *row[2:]] for row in rest]
        return RowTerms(terms.loglike, [*chained(s0, s1), *scores], information)

    def _plain(self, y: Array, ends: Ends) -> RowTerms:
        family, loc, origin = (
            self._parameterization.family(self._stack),
            self._loc,
            self._origin,
        )
        shift = None
        if worth_tabulating(ends):
            away = (origin - ends[0][1]) / self._parameterization.unit
            if np.abs(away).max(initial=0) < _COMMON_ORIGIN_RANGE:
                origin, shift, loc = ends[0][1], away, loc + away
        y, ends = self._working(y, origin), self._in_units(ends, origin)
        if self._parameterization.natural:
            return family.natural_terms(y, ends, loc, self._scale, shift)
        if is_whole_line(ends):
            return family.density_terms(y, loc, self._scale)
        return family.row_terms(y, ends, loc, self._scale)

    def _between(self, bounds: Array, ends: Ends) -> RowTerms:
        bounds, ends = self._working(bounds, self._origin), self._in_units(ends, self._origin)

        def at(stack: Array, loc: Array, order: int) -> RowTerms:
            family = self._parameterization.family(stack)
            return response_terms(family, bounds, ends, loc, self._scale, order)

        return self._differenced(at, self._loc, self._shapes)

    def _density(self, y: Array) -> RowTerms:
        def at(stack: Array, z: Array, order: int) -> RowTerms:
            return self._parameterization.family(stack).density_terms(z, 0.0, 1.0, order)

        z = (self._working(y, self._origin) - self._loc) / self._scale
        terms = self._from_table("density", at, z, None, self._shapes) if self._shapes else None
        terms = self._rescaled(terms or self._differenced(at, z, self._shapes))
        return terms._replace(loglike=terms.loglike - np.log(self._scale))

    def _passing(self, y: Array) -> RowTerms:
        """The chance of getting past the stretches, in which the indices play no part."""

        def at(stack: Array, y: Array, order: int) -> RowTerms:
            value = log_survival(self._stretches(stack), y)
            zero = np.zeros_like(value)
            return RowTerms(value, [zero, zero], [[zero], [zero, zero]])

        y = y + np.zeros_like(self._loc)
        width = min(np.min(stretch.width) for stretch in self._stretches(self._stack))
        terms = None
        if self._of_stretches and self._common and width > 0:
            terms = self._from_table(
                "passing", at, y, width / _KNOTS_PER_BLUR, self._of_stretches
            )
        return terms or self._differenced(at, y, self._of_stretches)

    def _mass(self, ends: Ends) -> RowTerms:
        parameterization, soft = self._parameterization, self._rows.support.soft
        moving = [*self._shapes, *self._of_stretches]

        def on(ends: Ends, origin: Values, scale: Values) -> TermsAt:
            ends = self._in_units(ends, origin)
            known: dict[tuple[bytes, int], tuple[Array, ThinnedMass]] = {}

            def stretches(stack: Array) -> list[Stretch]:
                return [
                    s.in_units(origin, parameterization.unit) for s in self._stretches(stack)
                ]

            def at(stack: Array, loc: Array, order: int) -> RowTerms:
                family = parameterization.family(stack)
                if not soft:
                    return family.mass_terms(ends, loc, scale, order)
                # The entry holds on to the locations, so that their id stays their own.
                key = stack[:, : parameterization.k_model].tobytes(), id(loc)
                if key not in known:
                    known[key] = (
                        loc,
                        ThinnedMass(family, stretches(self._stack), ends, loc, scale),
                    )
                return known[key][1].terms(stretches(stack), order)

            return at

        terms = None
        closed = [end for pair in ends for end in pair if not is_open(end)]
        if len(closed) == 1 and not soft:
            # With one end, all that matters is how many scales a row is from it.
            away = (self._loc - self._working(closed[0], self._origin)) / self._scale
            side = [(-np.inf, 0.0)] if is_open(ends[0][0]) else [(0.0, np.inf)]
            terms = self._from_table(side[0], on(side, 0.0, 1.0), away, None, moving)
            terms = terms and self._rescaled(terms)
        elif are_common(ends) and self._common and (soft or np.size(self._scale) == 1):
            # From one origin, the ends and the shares let through are the same for all rows.
            origin = [*closed, *(end for stretch in soft for end in stretch.ends.values())][0]
            loc = self._loc - self._working(origin, self._origin)
            if np.size(self._scale) == 1:
                scale = np.ravel(self._scale)[0]
                at = on(ends, origin, scale)
                terms = self._from_table(tuple(ends), at, loc, SPACING * scale, moving)
            if soft:
                terms = terms or self._differenced(on(ends, origin, self._scale), loc, moving)
        return terms or self._differenced(
            on(ends, self._origin, self._scale), self._loc, moving
        )

    def _rescaled(self, terms: RowTerms) -> RowTerms:
        """From a standardised location to the rows' own."""
        inverse = 1 / self._scale
        terms.score[0] = terms.score[0] * inverse
        for c, row in enumerate(terms.information):
            row[0] = row[0] * (inverse if c else inverse * inverse)
        return terms

    def _from_table(
        self,
        key: object,
        at: TermsAt,
        x: Array,
        spacing: float | None,
        moving: Collection[slice],
    ) -> RowTerms | None:
        """The terms of a single fit, if a table of them is quicker and accurate.

        With no ``spacing``, x is standardised, and the knots spread out in its tails.
        """
        if len(self._stack) > 1:
            return None

        def formula(knots: Array) -> Array:
            at_knots = np.sinh(knots * _STRETCHED) if spacing is None else knots * spacing
            terms = self._differenced(at, at_knots[None], moving)
            return np.vstack([terms.loglike, *terms.score, *chain(*terms.information)])

        count = 2 + len(self._runs)
        tolerance = np.repeat(
            [TOLERANCE, _INFORMATION_TOLERANCE], [1 + count, count * (count + 1) // 2]
        )
        place = np.arcsinh(x) / _STRETCHED if spacing is None else x / spacing
        table = self._tables.values((key, self._stack.tobytes()), formula, place, tolerance)
        if table is None:
            return None
        parts: Iterator[Array] = iter(table)
        loglike, score = next(parts), [next(parts) for _ in range(count)]
        return RowTerms(
            loglike, score, [[next(parts) for _ in range(c + 1)] for c in range(count)]
        )

    def _differenced(self, at: TermsAt, x: Array, moving: Collection[slice]) -> RowTerms:
        """The terms, extended by central differences in the ancillary parameters ``moving``."""
        stack, bound = self._stack, self._parameterization.bound
        terms = at(stack, x, 2)
        score, information = list(terms.score), list(terms.information)
        earlier: list[tuple[Array, Array, Array] | None] = []
        for run in self._runs:
            if run not in moving:
                zero = np.zeros_like(terms.loglike)
                score.append(zero)
                information.append([zero] * len(score))
                earlier.append(None)
                continue
            move = np.zeros_like(stack)
            move[:, run] = _STEP
            j = run.start
            if bound is not None and j == bound.position:
                move[:, j] = np.minimum(_STEP, stack[:, j] / 2)
            step = move[:, j, None]
            up, down = at(stack + move, x, 1), at(stack - move, x, 1)
            fall = 2 * terms.loglike - up.loglike - down.loglike
            row = [(b - a) / (2 * step) for a, b in zip(up.score, down.score)]
            for other in earlier:
                if other is None:
                    row.append(np.zeros_like(fall))
                    continue
                both = (at(stack + sign * (move + other[0]), x, 0).loglike for sign in (1, -1))
                joint_fall = 2 * terms.loglike - sum(both)
                row.append((joint_fall - fall - other[2]) / (2 * step * other[1]))
            score.append((up.loglike - down.loglike) / (2 * step))
            information.append([*row, fall / step**2])
            earlier.append((move, step, fall))
        return RowTerms(terms.loglike, score, information)
