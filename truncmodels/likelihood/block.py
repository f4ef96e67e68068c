"""The terms of a block of rows: each one's density, over its chance of survival."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.distributions.base import RowTerms, is_open
from truncmodels.likelihood.known_errors import with_spread
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.responses import is_whole_line, response_terms
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.stretches import Stretch, passing
from truncmodels.likelihood.support import take
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.likelihood.tabulation import (
    SPACING,
    TOLERANCE,
    Tables,
    are_common,
    worth_tabulating,
)
from truncmodels.likelihood.thinned_mass import thinned_mass
from truncmodels.likelihood.under_curve import CURVE_SPACING, mass_under_curve

# Distribution functions have no closed-form derivatives in their shape parameters.
# Central differences of this size balance their error against rounding.
_STEP = 1e-4
# Each row is measured from its OLS fit, which loses no digits. But ends can be tabulated only
# if the rows share an origin. That is the first upper end, if within this many deviations.
_COMMON_ORIGIN_RANGE = 50.0
# A table may be this far off in the information, whose differences are noisy anyway.
_INFORMATION_TOLERANCE = 1e-5
_STRETCHED = 0.02
_NUMBERS = ("lower", "upper", "width", "leak")

#: Terms up to an order, for a stack of working parameters and a number for each row.
TermsAt = Callable[[Array, Values, int], RowTerms]


def _common(values: Values) -> Values:
    """One number in place of an array that holds no other."""
    flat = np.ravel(values)
    return float(flat[0]) if len(flat) and (flat == flat[0]).all() else values


class Block:
    """Some rows at a stack of working parameters, which may all be in one ``group``.

    Until ``terms`` puts them in order, the stretches' indices come before those of the errors.
    """

    def __init__(
        self,
        parameterization: Parameterization,
        stack: Array,
        rows: Regressors,
        tables: Tables,
        group: int | None = None,
    ) -> None:
        self._parameterization, self._stack = parameterization, stack
        self._rows, self._tables, self._group = rows, tables, group
        self._origin: Values = parameterization.ols_fitted(rows)
        self._loc, self._scale = parameterization.working_indices(stack, rows)
        self._spread = None
        if (j := parameterization.spread) is not None:
            self._spread = stack[:, j, None]
            self._scale = np.hypot(self._scale, self._spread)
        runs = parameterization.ancillary_indices
        self._runs = [run for run in runs if run.start < parameterization.k_model]
        self._shapes = runs[: len(parameterization.errors.free_shapes)]
        self._of_stretches = len(runs) - len(self._runs)

    def _stretches(self) -> list[Stretch]:
        """Those that act on these rows, with the indices of their parameters."""
        support = self._parameterization.support(self._stack, self._rows)
        soft = self._parameterization.with_indices(support.soft)
        if self._group is not None:
            soft = [replace(s, groups=()) for s in soft if self._group in s.groups]
        return replace(support, soft=tuple(soft)).stretches()

    def _working(self, values: Values, origin: Values) -> Values:
        return values if is_open(values) else (values - origin) / self._parameterization.unit

    def _in_units(self, ends: Ends, origin: Values) -> Ends:
        return [(self._working(a, origin), self._working(b, origin)) for a, b in ends]

    def terms(self, y: Array, bounds: Array | None, normalised: bool) -> RowTerms:
        """In the location, the scale and the ancillary parameters."""
        support = self._rows.support
        if self._group is None and support.has_blur_by_group:
            return self._group_by_group(y, bounds, normalised)
        if self._group is not None:
            support = replace(support, common=support.group_sets[self._group], group_sets=())
        ends = support.ends() if normalised else list(WHOLE_LINE)
        if bounds is None and support.is_sharp and not self._parameterization.ancillary:
            return self._plain(y, ends)
        terms = self._density(y) if bounds is None else self._between(bounds, ends)
        if soft := self._stretches() if support.soft else []:
            self._add_passing(terms, soft, y)
        if support.curve:
            terms.loglike[...] += np.log(support.curve.at(y))
        if normalised and support.curve:
            terms = terms.minus(self._mass_under(support.curve, ends))
        elif normalised and (soft or not is_whole_line(ends)):
            terms = terms.minus(self._mass(ends, soft))
        if self._of_stretches and self._runs:
            own = 2 + self._of_stretches
            order = [0, 1, *range(own, own + len(self._runs)), *range(2, own)]
            information = [
                [terms.information[max(c, d)][min(c, d)] for d in order[: i + 1]]
                for i, c in enumerate(order)
            ]
            terms = RowTerms(terms.loglike, [terms.score[c] for c in order], information)
        if self._spread is not None:
            return with_spread(terms, self._spread, np.asarray(self._scale))
        return self._natural(terms) if self._parameterization.natural else terms

    def _group_by_group(self, y: Array, bounds: Array | None, normalised: bool) -> RowTerms:
        """Only a group with a blur then pays for its quadrature, and can have it tabulated."""
        groups = np.asarray(self._rows.support.groups)
        order = np.argsort(groups, kind="stable")
        labels, starts = np.unique(groups[order], return_index=True)
        parts = []
        for group, own in zip(labels.tolist(), np.split(order, starts[1:])):
            rows = self._rows.take(own)
            block = Block(self._parameterization, self._stack, rows, self._tables, group)
            parts.append(block.terms(y[..., own], take(bounds, own), normalised))
        back = np.argsort(order)
        return parts[0].map(lambda *each: np.hstack(each).take(back, axis=1), *parts[1:])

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

        return self._differenced(at, self._loc)

    def _density(self, y: Array) -> RowTerms:
        def at(stack: Array, z: Array, order: int) -> RowTerms:
            return self._parameterization.family(stack).density_terms(z, 0.0, 1.0, order)

        z = (self._working(y, self._origin) - self._loc) / self._scale
        terms = self._from_table("density", at, z, None) if self._shapes else None
        terms = self._rescaled(terms or self._differenced(at, z))
        return terms._replace(loglike=terms.loglike - np.log(self._scale))

    def _add_passing(self, terms: RowTerms, soft: list[Stretch], y: Array) -> None:
        """The chance of getting past the stretches, in which the indices play no part."""
        unit = self._parameterization.unit
        jet = passing([stretch.in_units(0.0, unit) for stretch in soft], y / unit)
        terms.loglike[...] += jet.value
        for i, slope in jet.first.items():
            terms.score[2 + i] = terms.score[2 + i] + slope
        for (i, j), curve in jet.second.items():
            terms.information[2 + i][2 + j] = terms.information[2 + i][2 + j] - curve

    def _mass(self, ends: Ends, soft: list[Stretch]) -> RowTerms:
        parameterization = self._parameterization

        def on(ends: Ends, soft: list[Stretch], scale: Values) -> TermsAt:
            def at(stack: Array, loc: Array, order: int) -> RowTerms:
                family = parameterization.family(stack)
                if soft:
                    return thinned_mass(
                        family, soft, ends, loc, scale, self._of_stretches, order
                    )
                return family.mass_terms(ends, loc, scale, order)

            return at

        closed = [end for pair in ends for end in pair if not is_open(end)]
        if len(closed) == 1 and not soft:
            # With one end, all that matters is how many scales a row is from it.
            away = (self._loc - self._working(closed[0], self._origin)) / self._scale
            side = [(-np.inf, 0.0)] if is_open(ends[0][0]) else [(0.0, np.inf)]
            if table := self._from_table(side[0], on(side, [], 1.0), away, None):
                return self._rescaled(table)
        # Measured from one of the ends, all of them may be the same in every row.
        origin = [*(end for stretch in soft for end in stretch.ends.values()), *closed][0]
        if not (np.isfinite(origin).all() and (soft or are_common(ends))):
            origin = self._origin
        ends = [(_common(a), _common(b)) for a, b in self._in_units(ends, origin)]
        soft = [stretch.in_units(origin, parameterization.unit) for stretch in soft]
        soft = [s.with_numbers({n: _common(getattr(s, n)) for n in _NUMBERS}) for s in soft]
        loc = self._loc - self._working(origin, self._origin)
        numbers = [*chain(*ends), *(getattr(s, name) for s in soft for name in _NUMBERS)]
        if np.size(self._scale) == 1 and not any(map(np.ndim, numbers)):
            scale, key = np.ravel(self._scale)[0], (self._group, *numbers)
            if table := self._from_table(key, on(ends, soft, scale), loc, SPACING * scale):
                return table
        return self._differenced(on(ends, soft, self._scale), loc)

    def _mass_under(self, curve: Curve, ends: Ends) -> RowTerms:
        origin = float(curve.breaks[len(curve.breaks) // 2])
        curve = curve.in_units(origin, self._parameterization.unit)
        ends, scale = self._in_units(ends, origin), _common(self._scale)

        def at(stack: Array, loc: Array, order: int) -> RowTerms:
            family = self._parameterization.family(stack)
            return mass_under_curve(family, curve, ends, loc, scale, order)

        loc, table = self._loc - self._working(origin, self._origin), None
        if are_common(ends) and not np.ndim(scale):
            table = self._from_table(tuple(ends), at, loc, CURVE_SPACING * scale)
        return table or self._differenced(at, loc)

    def _rescaled(self, terms: RowTerms) -> RowTerms:
        """From a standardised location to the rows' own."""
        inverse = 1 / self._scale
        terms.score[0] = terms.score[0] * inverse
        for c, row in enumerate(terms.information):
            row[0] = row[0] * (inverse if c else inverse * inverse)
        return terms

    def _from_table(
        self, key: object, at: TermsAt, x: Array, spacing: float | None
    ) -> RowTerms | None:
        """The terms of a single fit, if a table of them is quicker and accurate.

        With no ``spacing``, x is standardised, and the knots spread out in its tails.
        """
        if len(self._stack) > 1:
            return None

        def formula(knots: Array) -> Array:
            at_knots = np.sinh(knots * _STRETCHED) if spacing is None else knots * spacing
            terms = self._differenced(at, at_knots[None])
            return np.vstack([terms.loglike, *terms.score, *chain(*terms.information)])

        count = 2 + self._of_stretches + len(self._runs)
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

    def _padded(self, terms: RowTerms) -> RowTerms:
        """With zeros in the stretches' indices, if the stretches played no part."""
        missing = range(len(terms.score), 2 + self._of_stretches)
        score = [np.zeros_like(terms.loglike) for _ in missing]
        information = [[zero] * (c + 1) for c, zero in zip(missing, score)]
        return RowTerms(terms.loglike, terms.score + score, terms.information + information)

    def _differenced(self, at: TermsAt, x: Array) -> RowTerms:
        """The terms, extended by central differences in the errors' shape parameters."""
        stack, bound = self._stack, self._parameterization.bound
        terms = self._padded(at(stack, x, 2))
        score, information = list(terms.score), list(terms.information)
        earlier: list[tuple[Array, Array, Array] | None] = []
        for run in self._runs:
            if run not in self._shapes:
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
            up, down = (self._padded(at(stack + sign * move, x, 1)) for sign in (1, -1))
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
