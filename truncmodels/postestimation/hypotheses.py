"""The joint Wald test, the nesting of two fits, and OLS for comparison."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from truncmodels._typing import Array, Values
from truncmodels.covariance.influence import outer_product, unit_totals, variance_of_total
from truncmodels.covariance.matrix import Covariance, matrix_root
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.distributions import FAMILIES
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import side_by_side
from truncmodels.postestimation.delta import Derived
from truncmodels.postestimation.joint import chi2_of_all
from truncmodels.postestimation.nothing_lost import mixed_pvalue

_NO_RESTRICTION = "the argument is not a restriction of this model. Swap them, or use aic"
_OTHER_VARIABLES = (
    "with first_stage the likelihood is that of the endogenous regressor too, so both fits "
    "need the same one"
)


def joint_wald(parameterization: Parameterization, working_params: Array, cov: Array) -> float:
    """The chi-squared statistic for all coefficients but the constant being zero.

    NaN if there are none, or the covariance has too low a rank to test them all.
    """
    k = parameterization.k_location
    working_params, inner = parameterization.to_log_sigma(working_params)
    slopes = _slopes(parameterization.basis)
    effect = slopes @ (parameterization.origin / parameterization.unit + working_params[:k])
    return chi2_of_all(Derived(effect, slopes @ inner[:k] @ matrix_root(cov)))


def whole_wald(
    parameterization: Parameterization, params: Array, covariance: Covariance
) -> tuple[float, int]:
    """The same for the slopes of the further equations too, and how many there are in all."""
    parts = [(slice(parameterization.k_location), parameterization.basis)]
    parts += zip(parameterization.other_slices.values(), parameterization.others.values())
    identity = np.eye(len(params))
    matrix = np.vstack(
        [_slopes(basis) @ basis.to_whitened() @ identity[at] for at, basis in parts]
    )
    if covariance.indefinite or 0 < covariance.clusters <= len(matrix):
        return np.nan, len(matrix)
    return chi2_of_all(Derived(matrix @ params, matrix @ covariance.root)), len(matrix)


def _slopes(basis: Basis) -> Array:
    """The combinations of whitened coefficients that leave out the constant."""
    if not basis.has_constant:
        return np.eye(len(basis))
    return linalg.null_space((basis.root @ basis.constant)[None]).T


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test, which prints as a line and unpacks as a tuple."""

    statistic: float
    pvalue: float
    df: int

    def __repr__(self) -> str:
        return (
            f"Likelihood-ratio test: chi2({self.df}) = {self.statistic:.2f}, "
            f"p-value = {self.pvalue:.3g}"
        )


class Vuong(NamedTuple):
    """Vuong's test, which prints as a line and unpacks as a tuple."""

    statistic: float
    pvalue: float

    def __repr__(self) -> str:
        return (
            f"Vuong's test: z = {self.statistic:.2f}, p-value = {self.pvalue:.3g} "
            "(a positive z favours the first fit)"
        )


def _same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and bool(
        np.allclose(first, second, 1e-12, 0, equal_nan=True)
    )


def _held(support: Support) -> list[str]:
    """The stretches without what is estimated of them. As text, NaN equals NaN."""
    return [repr(s.with_numbers(dict.fromkeys(s.estimated, 0.0))) for s in support.soft]


def _other_sets(one: Support, other: Support) -> str:
    """How two supports differ and what to do about it; "" if they do not."""
    if one.truncates and other.truncates and not _same(one.units, other.units):
        return "they differ in limits_on"
    if not (_same(one.left, other.left) and _same(one.right, other.right)):
        if one.moving or other.moving:
            return (
                "they have different moving ends. Give both fits the columns of "
                "full.get_limits() as left= and right="
            )
        return "they have different per-row limits"
    y = np.concatenate([[0.0], *(s.curve.breaks for s in (one, other) if s.curve)])
    first, second = (s.curve.at(y) if s.curve else 1.0 for s in (one, other))
    if not np.allclose(first, second, 0, 1e-6):
        return "they have different known curves. Give both the same survival_function"
    if (one.common, one.group_sets, _held(one)) == (
        other.common,
        other.group_sets,
        _held(other),
    ):
        return ""
    if one.group_sets or other.group_sets:
        return (
            "their groups have different survival sets. Give both fits the same per-row limits"
        )
    if one.soft or other.soft:
        return (
            "their survival sets have different soft ends or leaks. Fit both with "
            "survival_set=full.survival_set and edges='leaky'"
        )
    sets = " and ".join(side_by_side(one.common, other.common))
    return (
        f"they have different survival sets, {sets}. Fit the restricted model with "
        "survival_set=full.survival_set"
    )


def spans(design: Array, others: Array) -> bool:
    """Whether the rows of ``others`` lie in the span of a whitened design."""
    residual = others - others @ design.T @ np.linalg.pinv(design @ design.T) @ design
    return bool(np.abs(residual).max() <= 1e-5 * np.abs(others).max())


def _log_scale(objective: Objective) -> tuple[Array, Array]:
    """The regressors of log sigma, and its fixed part."""
    rows, errors = objective.sample.regressors, objective.parameterization.errors
    ones = np.ones((1, len(rows)))
    if errors.measured:  # ``_other_spreads`` compares those.
        return ones[:0], 0 * ones
    if errors.known_scale:
        known: Values = errors.sigma or rows.sigma
        return ones[:0], np.log(known) * ones
    return ones if rows.scale_design is None else rows.scale_design, 0 * ones


def _other_spreads(full: Objective, restricted: Objective) -> str:
    """Why one model's ``response_se`` and sigma do not allow for another's; "" if they do."""
    wide, narrow = full.parameterization.errors, restricted.parameterization.errors
    known = (each.sample.regressors.sigma for each in (full, restricted))
    if wide.measured != narrow.measured or (wide.measured and not _same(*known)):
        return "they differ in response_se. For a fit with no spread, keep it and pass sigma=0"
    return _NO_RESTRICTION * (wide.measured and wide.sigma not in (None, narrow.sigma))


def why_not_nested(full: Objective, restricted: Objective, leaks: int = 0) -> str:
    """Why a likelihood ratio of two fits would not be chi-squared; "" if it is.

    The full one may have had some ``leaks`` too, through limits that have been taken away.
    """
    restricted = full.comparable(restricted)
    big, small = full.sample, restricted.sample
    if big.sampling_weighted or small.sampling_weighted:
        return "sample_weights give a pseudo-likelihood. Use wald_test"
    if full.also_explains != restricted.also_explains:
        return f"{_OTHER_VARIABLES}. The summary has the test of exogeneity"
    if big.transformation != small.transformation:
        return (
            "only one of them has a dist in logs. If the other's formula takes the log, give "
            "it the response as it is and dist='lognormal'. Otherwise use compare_vuong_test"
        )
    if small.panel is not None and not _same(big.panel, small.panel):
        return "the argument has random effects that this fit lacks"
    if not _same(big.response, small.response) or not _same(big.weights, small.weights):
        return (
            f"they use different rows, responses or weights ({len(big):,} and "
            f"{len(small):,} rows). Drop missing values before fitting either"
        )
    if full.share != restricted.share:
        return "they differ in survival_probability"
    if not _same(big.bounds, small.bounds):
        return "they differ in which rows are censored"
    if difference := _other_spreads(full, restricted) or _other_sets(
        big.support, small.support
    ):
        return difference
    wide, narrow = full.parameterization.errors, restricted.parameterization.errors
    same_family = wide.dist == narrow.dist and set(wide.fixed) <= set(narrow.fixed)
    if not same_family and FAMILIES[wide.dist].contains != narrow.dist:
        return (
            "their error distributions differ. Compare aic instead, or use compare_vuong_test"
        )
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
    if isinstance(further := full.nesting(restricted), str):
        return further
    pairs += further
    fewer = full.parameterization.size - restricted.parameterization.size + leaks
    return "" if fewer > 0 and all(spans(*p) for p in pairs) else _NO_RESTRICTION


def likelihood_ratio(
    statistic: float, full: Objective, restricted: Objective, shares: Array
) -> LikelihoodRatio:
    """The test of two nested models, whose leaks give chi-squared a mixture with ``shares``."""
    own, narrow = full.parameterization, restricted.parameterization
    df = own.size - narrow.size + len(shares) - 1
    no_effects = any(p.adds_variance for p in {*own.extra} - {*narrow.extra})
    if no_effects or (own.errors.spread and narrow.errors.sigma == 0):
        # A variance of zero is on the boundary too, so half of all samples do not use it.
        shares = np.convolve(shares, [0.5, 0.5])
    pvalue = mixed_pvalue(statistic, shares, df - len(shares) + 1)
    return LikelihoodRatio(statistic, pvalue, df)


def ols_errors(sample: Sample, parameterization: Parameterization) -> Array:
    """The usual OLS standard errors; HC1 under sampling weights."""
    design = sample.regressors.design
    weights = sample.full_weights()
    residual = sample.response - parameterization.ols_fitted(sample.regressors)
    bread = np.linalg.inv((design * weights) @ design.T)
    spare = sample.nobs - len(design)
    cov = bread * (weights @ residual**2) / spare
    if sample.sampling_weighted:
        scores = (design[:, block] * residual[block] for block in sample.blocks())
        meat = outer_product(unit_totals(sample, scores, None))
        cov = bread @ meat @ bread * sample.nobs / spare
    back = parameterization.basis.to_original()
    return np.sqrt(np.diag(back @ cov @ back.T))


def why_other_responses(first: Objective, second: Objective) -> str:
    """Why two likelihoods are not densities of the same observations; "" if they are."""
    one, other = samples = first.sample, second.sample
    if any(sample.sampling_weighted for sample in samples):
        return "sample_weights give a pseudo-likelihood"
    if first.also_explains != second.also_explains:
        return _OTHER_VARIABLES
    if first.share or second.share:
        return "with survival_probability, the likelihood is not only that of the responses"
    if len(one) != len(other) or not _same(one.weights, other.weights):
        return (
            f"they use different rows or weights ({len(one):,} and {len(other):,} rows). Drop "
            "missing values before fitting either"
        )
    least = 0 if one.transformation or other.transformation else -np.inf
    own, others = (
        np.maximum(
            s.transformation.back(np.array([s.response] * 2) if s.bounds is None else s.bounds),
            least,
        )
        for s in samples
    )
    if not _same(own, others):
        return (
            "their responses differ, or are censored in different rows. To compare a response "
            "with its log, give it as it is and pass dist='lognormal'"
        )
    return ""


def vuong(differences: Array, sample: Sample, units: Array | None) -> float:
    """The sum of the rows' weighted differences in log-likelihood, over its standard error."""
    weights = sample.full_weights()
    centred = differences - weights * differences.sum() / weights.sum()
    per_row = (centred / weights)[None]
    variance = variance_of_total(sample, per_row, units).item()
    if variance < 1e-12 * len(sample):
        raise ValueError("These fits give every row the same likelihood, so neither is better.")
    return float(differences.sum() / np.sqrt(variance))
