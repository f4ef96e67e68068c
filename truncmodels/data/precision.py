"""The one rule for whether a response is on its limit.

It is on it if the two differ by no more than storing them could explain, and by a negligible
part of the responses' spread.
"""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Array, Ends, Values

# The error of some arithmetic, beside a limit's size and the responses' spread.
_ARITHMETIC_ERROR, _SPREAD_ERROR = 64 * np.finfo(float).eps, 1e-11
_FLOAT32_ERROR = 2.0**-23
# ``pd.read_csv`` does not always give back the last digits of what was written.
_PARSING_ERROR = 1e-12
# A file that keeps this many digits has rounded its values. With fewer they are as measured.
_STORED_DIGITS = range(6, 10)
# However coarse the storage, a row that is this many spreads from its limit is not on it.
_NEGLIGIBLE = 1e-3


def _digits(values: Array) -> Array:
    """How many significant digits each value needs; more than are ever stored, if many."""
    with np.errstate(all="ignore"):
        leading = values / 10.0 ** np.floor(np.log10(np.abs(values)))
        shifted = np.multiply.outer(10.0 ** np.arange(_STORED_DIGITS.stop), leading)
        return 1 + (np.abs(shifted - shifted.round()) > 1e-14 * np.abs(shifted)).sum(axis=0)


def _relative_error(values: Values) -> float:
    """What storage may have done to some values; 0 if they show no sign of rounding."""
    some = np.ravel(values)[:: 1 + np.size(values) // 1000]
    digits = _digits(some := some[np.isfinite(some)]).max(initial=0)
    if digits >= _STORED_DIGITS.stop:
        with np.errstate(over="ignore"):
            narrow = some.astype(np.float32).astype(float)
        return _FLOAT32_ERROR * np.allclose(some, narrow, rtol=_PARSING_ERROR, atol=0)
    # One number that was typed, and whole numbers, are exact.
    if digits in _STORED_DIGITS and np.ndim(values) and (some != some.round()).any():
        return float(5 * 10.0**-digits + _FLOAT32_ERROR)
    return 0.0


def snap_to_limits(y: Array, ends: Ends, levels: Array | None) -> Array:
    """Put the responses that are on a limit exactly on it.

    ``levels`` is the variable that the response is a transformation of, if any.
    """
    some = y[:: 1 + len(y) // 1000]
    some = np.unique(some[np.isfinite(some)])
    spread = float(np.median(np.abs(some - np.median(some)))) if len(some) else 0.0
    own, of_levels = _relative_error(y), 0.0 if levels is None else _relative_error(levels)
    for end in (end for interval in ends for end in interval):
        size = np.where(np.isfinite(end), np.abs(end), np.nan)
        if np.isnan(size).all():
            continue
        stored = (own + _relative_error(end)) * size + of_levels * (size + max(spread, 1))
        error = _ARITHMETIC_ERROR * size + _SPREAD_ERROR * spread
        with np.errstate(invalid="ignore"):
            apart = np.abs(y - end)
        close = np.flatnonzero(apart <= error + np.minimum(stored, _NEGLIGIBLE * spread))
        close = close[apart[close] > 0]
        limit, error = (np.broadcast_to(values, y.shape)[close] for values in (end, error))
        # Two short decimals that differ are what they seem, as 12345.67 and 12345.68 are.
        digits = _digits(np.array([y[close], limit]))
        exact = (digits[1] <= max(_digits(some).max(initial=0), 1)) & (
            digits[0] < _STORED_DIGITS.stop
        )
        whole = (y[close] % 1 == 0) & (limit % 1 == 0)
        if (moved := ~whole & (~exact | (apart[close] <= error))).any():
            y = y.copy()
            y[close[moved]] = limit[moved]
    return y
