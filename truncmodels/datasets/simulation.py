"""Truncated samples with a known truth."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.likelihood.distributions import FAMILIES
from truncmodels.likelihood.survival_set import SurvivalSet

# Rejection sampling gives up on a set that keeps less than this share.
_LEAST_SURVIVAL = 1e-4
_BATCH_ROWS = 200_000
_DISTRIBUTIONS = ("normal", "logistic", "t")


def simulate(
    n: int,
    beta: ArrayLike,
    survival_set: SurvivalSet | Iterable[Any],
    *,
    sigma: float | Callable[[Array], Array] = 1.0,
    regressors: str | Callable[[np.random.Generator, int], Array] = "normal",
    intercept: bool = True,
    dist: str = "normal",
    df: float | None = None,
    seed: int | np.random.Generator | None = 0,
    include_lost: bool = False,
) -> pd.DataFrame:
    """Draw from ``y = x'beta + sigma * error`` until ``n`` rows have survived.

    Parameters
    ----------
    n : int
        The number of surviving rows.
    beta : array_like
        The coefficients, the intercept first if there is one.
    survival_set : SurvivalSet or list of pairs
        A row is kept only if its response lies here.
    sigma : float or callable
        The error scale, or a function from the (rows, k) regressors to it.
    regressors : {"normal", "uniform"} or callable
        Independent with mean 0 and variance 1, or ``regressors(rng, rows)``.
    intercept : bool
        Whether ``beta`` starts with an intercept.
    dist : {"normal", "logistic", "t"}
        The error distribution.
    df : float, optional
        The degrees of freedom, for ``"t"``.
    seed : int or Generator or None
        Source of the random numbers. **The seed is fixed unless you pass one**, so the same
        call always gives the same sample. In a Monte Carlo loop, pass another seed each time,
        or ``None`` for a sample that cannot be repeated.
    include_lost : bool
        Whether to return the rows that were lost too: all that were drawn before the last
        survivor. The survivors are the same either way.

    Returns
    -------
    DataFrame
        Columns ``y, x1, x2, ...``. With ``include_lost``, the column ``seen`` is True for
        the ``n`` survivors. ``attrs["survival_probability"]`` is the share of the draws that
        survived, and may count more draws than are returned.

    Examples
    --------
    OLS finds the true slope of 1 before the rows are lost, and not after.

    >>> from statsmodels.formula.api import ols
    >>> from truncmodels.datasets import simulate
    >>> before = simulate(20_000, [0, 1], [(0, None)], include_lost=True)
    >>> after = before[before["seen"]]
    >>> [f"{ols('y ~ x1', rows).fit().params['x1']:.1f}" for rows in (before, after)]
    ['1.0', '0.5']
    """
    kept_set = SurvivalSet(survival_set)
    rng = np.random.default_rng(seed)
    beta = np.atleast_1d(np.asarray(beta, dtype=float))
    level, slopes = (beta[0], beta[1:]) if intercept else (0.0, beta)
    if not isinstance(n, int | np.integer) or n < 1:
        raise ValueError(f"n={n!r} must be a positive whole number.")
    if not callable(sigma) and not sigma > 0:
        raise ValueError(f"sigma={sigma!r} must be positive.")
    if dist not in _DISTRIBUTIONS:
        raise ValueError(f"dist={dist!r} must be one of {list(_DISTRIBUTIONS)}.")
    if bool(FAMILIES[dist].shapes) != (df is not None):
        raise ValueError(f"df={df!r}: give df with dist='t', and only then.")
    messages.check_flag("include_lost", include_lost)
    parts = []
    drawn = 0
    survived = 0
    while survived < n:
        rows = min(_BATCH_ROWS, max(2 * n, drawn))
        x = _draw_regressors(regressors, rng, rows, len(slopes))
        with np.errstate(all="ignore"):
            errors = FAMILIES[dist](df).inverse_logsf(-rng.standard_exponential(rows))
        y = level + x @ slopes + (sigma(x) if callable(sigma) else sigma) * errors
        batch, seen = np.column_stack([y, x]), kept_set.contains(y)
        parts.append(batch if include_lost else batch[seen])
        drawn, survived = drawn + rows, survived + int(seen.sum())
        if survived + 100 < _LEAST_SURVIVAL * drawn:
            raise ValueError(
                f"Only {survived} of {drawn:,} draws fell in survival_set "
                f"{kept_set}. Move the set nearer to the responses."
            )
    names = ["y", *(f"x{j + 1}" for j in range(len(slopes)))]
    values = np.vstack(parts)
    seen = kept_set.contains(values[:, 0])
    end = np.flatnonzero(seen)[n - 1] + 1
    frame = pd.DataFrame(values[:end], columns=names)
    if include_lost:
        frame["seen"] = seen[:end]
    frame.attrs["survival_probability"] = survived / drawn
    return frame


def _draw_regressors(kind: Any, rng: np.random.Generator, rows: int, k: int) -> Array:
    if callable(kind):
        return np.asarray(kind(rng, rows), dtype=float).reshape(rows, k)
    if kind == "normal":
        return rng.standard_normal((rows, k))
    if kind == "uniform":
        return rng.uniform(-np.sqrt(3), np.sqrt(3), (rows, k))
    raise ValueError(f"regressors={kind!r} must be 'normal', 'uniform' or a function.")
