"""The derivative of a formula's factor at each row, whatever its scale.

No one step suits every row: ``np.arcsinh`` of dollars bends within one dollar of zero, and is
almost straight over a thousand dollars elsewhere. So each row's step shrinks until its slope
settles.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from truncmodels._typing import Array

#: A factor's (columns, rows) values at some rows, when the variable has other values there.
Factor = Callable[[Array, Array], Array]

# The first step, in standard deviations of the variable.
_FIRST_STEP = 0.003
# Each step is this much shorter than the last. A hundred of them span 60 powers of ten.
_SHRINK, _MOST_STEPS = 4.0, 100
# A slope has settled if the next step changes it by the first share. If rounding errors take
# over before that, the second will do.
_SETTLED, _ROUGHLY_SETTLED = 1e-8, 1e-3
# A few roundings of a number, as a share of it.
_ROUNDING = 64 * np.finfo(float).eps


def one_sided_slopes(factor: Factor, x: Array, observed: Array) -> Array:
    """The (2, columns, rows) slopes to the left and to the right of each value.

    A slope is infinite at a jump or a pole. It is NaN on a side that lies beyond the
    ``observed`` values, where a spline or a square root may not exist.
    """
    step = _FIRST_STEP * observed.std()
    # A value that was set beyond the observed ones has only its inner side.
    sides = ((-step, x - step >= observed.min()), (step, x + step <= observed.max()))
    level = factor(np.arange(len(x)), x)
    slopes = np.full((2, *level.shape), np.nan)
    for slope, (first, has_room) in zip(slopes, sides):
        rows = np.flatnonzero(has_room)
        with np.errstate(all="ignore"):
            slope[:, rows] = _settled(factor, rows, x[rows], level[:, rows], first)
    return slopes


def _settled(factor: Factor, rows: Array, x: Array, level: Array, step: float) -> Array:
    """By Richardson's extrapolation of difference quotients, to the third order."""
    found = np.full(level.shape, np.inf)
    active = np.arange(len(rows))
    # For the rows still active: the last three estimates, of rising order; the size of the
    # first quotient; and the best estimate so far with its relative error.
    state = np.full((6, *level.shape), np.nan)
    state[4:] = np.inf
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        last, first, best, least = state[:3], *state[3:]
        moved = x + step
        values = factor(rows[active], moved)
        quotient = (values - level) / (moved - x)
        second = quotient + (quotient - last[0]) / (_SHRINK - 1)
        third = second + (second - last[1]) / (_SHRINK**2 - 1)
        np.copyto(first, np.abs(quotient), where=~np.isfinite(first))
        change = np.abs(third - last[2]) - _ROUNDING * np.abs(level / step)
        error = np.where(change <= 0, 0, change / np.maximum(np.abs(third), first))
        # After an error has begun to grow, a later agreement is one of roundings.
        improves = (error < least) & (least > _SETTLED)
        least[(least < _ROUGHLY_SETTLED) & ~improves] = 0
        np.copyto(best, third, where=improves)
        np.copyto(least, error, where=improves)
        state[:3] = quotient, second, third
        found[:, active] = np.where(least < _ROUGHLY_SETTLED, best, np.inf)
        step /= _SHRINK
        goes_on = (least > _SETTLED).any(axis=0) & (abs(step) > _ROUNDING * np.abs(x))
        if not goes_on.all():
            active, x = active[goes_on], x[goes_on]
            level, state = level[:, goes_on], state[:, :, goes_on]
    return found
