"""The joint Wald test, the nesting of two fits, and OLS for comparison."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.inference.influence import outer_product, unit_totals
from truncmodels.likelihood.chart import Chart
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample


def joint_wald(chart: Chart, point: Array, cov: Array) -> float:
    """The chi-squared statistic for all coefficients but the constant being zero.

    NaN if there are none, or the covariance has too low a rank to test them all.
    """
    k = chart.k_location
    point, inner = chart.to_logs(point)
    slopes = np.eye(k)
    if chart.basis.has_constant:
        slopes = linalg.null_space((chart.basis.root @ chart.basis.constant)[None]).T
    effect = slopes @ (chart.origin / chart.unit + point[:k])
    spread = slopes @ inner[:k] @ cov @ inner[:k].T @ slopes.T
    if not len(effect) or not np.isfinite(spread).all():
        return np.nan
    values, vectors = np.linalg.eigh(spread)
    if values[0] < 1e-13 * values[-1]:
        return np.nan
    return float(((effect @ vectors) ** 2 / values).sum())


def _same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and bool(np.allclose(first, second, 1e-12, 0))


def _spans(design: Array, others: Array) -> bool:
    """Whether the rows of ``others`` lie in the span of a whitened design."""
    residual = others - (others @ design.T / design.shape[1]) @ design
    return bool(np.abs(residual).max() <= 1e-5 * np.abs(others).max())


def _log_scale(objective: Objective) -> tuple[Array, Array]:
    """The regressors of log sigma, and its fixed part."""
    rows, sigma = objective.sample.regressors, objective.chart.errors.sigma
    ones = np.ones((1, len(rows)))
    if sigma is not None:
        return ones[:0], np.log(sigma) * ones
    return ones if rows.scale_design is None else rows.scale_design, 0 * ones


def why_not_nested(full: Objective, restricted: Objective) -> str:
    """Why a likelihood ratio of two fits would not be chi-squared; "" if it is."""
    big, small = full.sample, restricted.sample
    if big.sampling_weighted or small.sampling_weighted:
        return "sample_weights give a pseudo-likelihood. Use wald_test"
    if not _same(big.response, small.response) or not _same(big.weights, small.weights):
        return (
            f"they use different rows, responses or weights ({len(big):,} and "
            f"{len(small):,} rows). Drop missing values before fitting either"
        )
    one, other = big.support, small.support
    if not (
        one.common == other.common
        and _same(one.left, other.left)
        and _same(one.right, other.right)
    ):
        return (
            f"they have different survival sets ({one.common} and {other.common}, or "
            "per-row limits). Fit the restricted model with "
            "survival_set=full.survival_set"
        )
    wide, narrow = full.chart.errors, restricted.chart.errors
    if wide.dist != narrow.dist or (wide.df != narrow.df and not wide.free_df):
        return "their error distributions differ. Compare aic instead"
    offsets = [
        np.zeros(len(big)) if s.regressors.offset is None else s.regressors.offset
        for s in (big, small)
    ]
    (scale, fixed), (small_scale, small_fixed) = (_log_scale(full), _log_scale(restricted))
    pairs = [
        (big.regressors.design, small.regressors.design),
        (big.regressors.design, (offsets[1] - offsets[0])[None]),
        (scale, np.vstack([small_scale, small_fixed - fixed])),
    ]
    if full.chart.size <= restricted.chart.size or not all(_spans(*p) for p in pairs):
        return "the argument is not a restriction of this model. Swap them, or use aic"
    return ""


def ols_errors(sample: Sample, chart: Chart) -> Array:
    """The usual OLS standard errors; HC1 under sampling weights."""
    design, weights = sample.regressors.design, sample.full_weights()
    residual = sample.response - chart.centre(sample.regressors)
    bread, spare = (np.linalg.inv((design * weights) @ design.T), sample.nobs - len(design))
    cov = bread * (weights @ residual**2) / spare
    if sample.sampling_weighted:
        scores = (design[:, block] * residual[block] for block in sample.blocks())
        meat = outer_product(unit_totals(sample, scores, None))
        cov = bread @ meat @ bread * sample.nobs / spare
    back = chart.basis.to_original()
    return np.sqrt(np.diag(back @ cov @ back.T))
