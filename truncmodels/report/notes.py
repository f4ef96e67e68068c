"""What a fit has to warn about, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from truncmodels import exceptions
from truncmodels.estimation.fit import Estimate
from truncmodels.estimation.learning import LearnedSet
from truncmodels.estimation.learning.tally import LEAST_VALUES
from truncmodels.estimation.newton import Status
from truncmodels.inference.censoring import find_pile
from truncmodels.inference.covariance import Covariance
from truncmodels.inference.influence import leverage
from truncmodels.likelihood.objective import Objective

Note = tuple[str, type[exceptions.TruncModelsWarning]]

# Below this survival probability, nine in ten of the population described are unseen.
_LEAST_SURVIVAL = 0.1
# With more failed refits than this, those left are no longer a fair sample.
_MOST_FAILED_SHARE = 0.1
# Cluster-robust errors are too small with fewer clusters than about this.
_FEWEST_CLUSTERS = 20
# A row is named as an outlier if it holds this share of the residual variance, and
# this multiple of an average row's.
_OUTLIER_SHARE = 0.2
_OUTLIER_SQUARE = 25.0
# A sigma that has grown by exp(2) when the fit runs away is part of the cause.
_GROWN_LOG_SIGMA = 2.0


def about_the_set(
    objective: Objective, learned: LearnedSet, searched: bool, response: str
) -> Iterator[Note]:
    """Too few values, skew, and censoring."""
    if learned.too_few_values:
        yield (
            f"{response!r} has only {learned.too_few_values} distinct values, too few to "
            f"learn a survival set from (it takes {LEAST_VALUES}), so no cut was looked "
            "for. Give left, right or survival_set, or use a model for ordered responses.",
            exceptions.SetLearningWarning,
        )
    sample = objective.sample
    pile = find_pile(sample) if searched or sample.support.truncates else None
    # A pile looks like skew, and no transformation is its remedy.
    if learned.transformation and not pile:
        yield (
            f"{response!r} is skewed: {learned.transformation.format(response)} fits far "
            f"better, by {learned.transformation_gain:,.0f} in log-likelihood. Skew can "
            "imitate a cut, so only cuts that hold under a transformation are reported. "
            "Try that response instead.",
            exceptions.SkewWarning,
        )
    if pile:
        where = "their limit" if pile[0] is None else f"{pile[0]:g}"
        yield (
            f"{pile[1]:,} of {sample.nobs:,.0f} rows have {response!r} exactly at {where}. "
            "A pile on a limit is censoring, not truncation, and calls for a Tobit "
            "model. To fit the other rows as a truncated sample, give that limit with "
            "drop_outside=True.",
            exceptions.CensoringWarning,
        )


def about_convergence(
    objective: Objective, estimate: Estimate, method: str, names: list[str], response: str
) -> Iterator[Note]:
    """Why a fit did not converge, and what to do."""
    if estimate.status == Status.CONVERGED:
        return
    chart, void = objective.chart, " The numbers shown are not estimates."
    point = chart.to_logs(estimate.point)[0]
    scale = point[chart.scale_slice]
    wide = chart.scale_basis is None and (scale > _GROWN_LOG_SIGMA).any()
    if estimate.status == Status.AT_FLOOR and chart.errors.free_df and not wide:
        cause = (
            "the tails are no heavier than normal ones, so df runs to infinity. Use "
            "dist='normal', or fix df."
        )
    elif estimate.status == Status.AT_FLOOR or (wide and method != "paper"):
        cause = (
            f"{response!r} looks exponential or flat on the survival set, so sigma and "
            "the coefficients run away. Fix sigma, transform the response (with np.log, "
            "say), or try dist='t'."
        )
    elif estimate.status == Status.RUNAWAY:
        cause = (
            f"it keeps rising or is flat along {_runaways(objective, estimate, names)}. "
            "This happens when all rows of a category lie on a limit or are fitted "
            "exactly, or when only a tail is observed. Drop or merge the category, fix "
            "sigma, or transform the response."
        )
    else:
        remedy = "Raise maxiter, or give other start_params."
        if method == "paper":
            remedy = "Raise steps in method_kwds, centre the regressors, or use 'psgd'."
        yield (
            f"The fit stopped short of the maximum. {remedy}{void}",
            exceptions.ConvergenceWarning,
        )
        return
    cause += _outlier_hint(objective)
    yield f"The likelihood has no maximum: {cause}{void}", exceptions.NoMaximumWarning


def _runaways(objective: Objective, estimate: Estimate, names: list[str]) -> str:
    """The parameters that move most along the direction with least information."""
    chart = objective.chart
    direction = estimate.last_step
    if np.isfinite(estimate.information).all():
        direction = np.linalg.eigh(estimate.information)[1][:, 0]
    moves = np.abs(direction)
    for part, basis in (
        (slice(0, chart.k_location), chart.basis),
        (chart.scale_slice, chart.scale_basis),
    ):
        if basis is not None:
            spreads = np.linalg.norm(basis.root, axis=0)
            moves[part] = np.abs(basis.to_original() @ direction[part]) * spreads
            # A constant follows every shift of the other columns, so says little.
            if len(basis) > 1 and np.count_nonzero(basis.constant) == 1:
                moves[part] *= np.where(basis.constant, 1e-12, 1)
    return ", ".join(repr(names[j]) for j in np.flatnonzero(moves >= moves.max() / 3)[:6])


def _outlier_hint(objective: Objective) -> str:
    """A sentence on the row that holds much of the residual variance, if one does."""
    sample = objective.sample
    squares = (sample.response - objective.chart.centre(sample.regressors)) ** 2
    worst = squares.argmax()
    if squares[worst] < squares.sum() * max(_OUTLIER_SHARE, _OUTLIER_SQUARE / len(squares)):
        return ""
    return f" One response, {sample.response[worst]:g}, may be the cause: is it a real value?"


def about_extrapolation(objective: Objective, survival_probability: float) -> Iterator[Note]:
    """A population that is mostly unseen."""
    if survival_probability < _LEAST_SURVIVAL:
        yield (
            f"By this fit only {100 * survival_probability:.2g}% of the population was "
            "observed, so the coefficients are mostly extrapolation from the assumed "
            "error distribution. Check diagnostics(); predict(which='mean') describes "
            "the observed rows and is safer." + _outlier_hint(objective),
            exceptions.ExtrapolationWarning,
        )


def about_the_covariance(objective: Objective, covariance: Covariance) -> Iterator[Note]:
    """Standard errors that deserve less trust than their type suggests."""
    failed, texts = covariance.no_maximum + covariance.lost_category, []
    if failed > _MOST_FAILED_SHARE * covariance.reps or covariance.gave_way:
        outcome = "The standard errors come from the others and may be too small."
        if covariance.gave_way:
            outcome = "Too few are left, so the standard errors are sandwich ones."
        texts.append(
            f"Of {covariance.reps:,} refits, {covariance.no_maximum:,} had no maximum and "
            f"{covariance.lost_category:,} lost a rare category. {outcome} Merge rare "
            "categories, or fix sigma."
        )
    if 0 < covariance.clusters < _FEWEST_CLUSTERS:
        texts.append(
            f"With only {covariance.clusters} clusters the standard errors are probably "
            "too small. Cluster at a finer level"
            + (", or at least pass use_t=True." if covariance.cov_type == "cluster" else ".")
        )
    robust = covariance.cov_type != "nonrobust" and covariance.kind != "parametric"
    if robust and (lone := (leverage(objective.sample) > 1 - 1e-9).sum()):
        texts.append(
            f"{lone:,} of the rows each fix a coefficient alone, as the only row of a "
            "category does. Its standard error then leaves out that row's own noise. "
            "Merge such categories, or use cov_type='nonrobust'."
        )
    yield from ((text, exceptions.CovarianceWarning) for text in texts)
