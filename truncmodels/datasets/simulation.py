"""Truncated samples with a known truth."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
    seed : int or Generator
        Source of the random numbers.

    Returns
    -------
    DataFrame
        Columns ``y, x1, x2, ...``. ``attrs["survival_probability"]`` is the share
        of the draws that survived.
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
    parts = []
    drawn = 0
    survived = 0
    while survived < n:
        rows = min(_BATCH_ROWS, max(2 * n, drawn))
        x = _draw_regressors(regressors, rng, rows, len(slopes))
        with np.errstate(all="ignore"):
            errors = FAMILIES[dist](df).inverse_logsf(-rng.standard_exponential(rows))
        y = level + x @ slopes + (sigma(x) if callable(sigma) else sigma) * errors
        parts.append(np.column_stack([y, x])[kept_set.contains(y)])
        drawn, survived = drawn + rows, survived + len(parts[-1])
        if survived + 100 < _LEAST_SURVIVAL * drawn:
            raise ValueError(
                f"Only {survived} of {drawn:,} draws fell in survival_set "
                f"{kept_set}. Move the set nearer to the responses."
            )
    names = ["y", *(f"x{j + 1}" for j in range(len(slopes)))]
    frame = pd.DataFrame(np.vstack(parts)[:n], columns=names)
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
