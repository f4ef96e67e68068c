"""What a fit has to warn about, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from truncmodels import exceptions, messages
from truncmodels.checks.piles import Pile, find_piles
from truncmodels.covariance.matrix import Covariance
from truncmodels.data.spec import EstimationData, ModelSpec
from truncmodels.estimators.base import Estimate, Estimator
from truncmodels.estimators.learning import LearnedSet
from truncmodels.estimators.learning.spacings import LEAST_VALUES
from truncmodels.estimators.newton import Status
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample

Note = tuple[str, type[exceptions.TruncModelsWarning]]

# Below this survival probability, nine in ten of the population described are unseen.
LEAST_SURVIVAL = 0.1
# With more failed refits than this, those left are no longer a fair sample.
_MOST_FAILED_SHARE = 0.1
# Robust errors are too small with fewer clusters, or spare rows, than about this.
_FEWEST_UNITS = 20
# A row is named as an outlier if it holds this share of the residual variance, and
# this multiple of an average row's.
_OUTLIER_SHARE = 0.2
_OUTLIER_SQUARE = 25.0
# A sigma that has grown by exp(2) when the fit runs away is part of the cause.
_GROWN_LOG_SIGMA = 2.0
# Where a step has less evidence than this, 95% intervals covered 65% to 80% in simulation.
_FAINT_STEP = 9.0


def about_too_few_values(learned: LearnedSet, response: str) -> Iterator[Note]:
    """A response that is all but categorical."""
    if learned.too_few_values:
        yield (
            f"{response!r} has only {learned.too_few_values} distinct values, too few to "
            f"learn a survival set from (it takes {LEAST_VALUES}), so no cut was looked "
            "for. Give left, right or survival_set, or use a model for ordered responses.",
            exceptions.SetLearningWarning,
        )


def about_strays(data: EstimationData, response: str, learned: LearnedSet) -> Iterator[str]:
    """The summary's note on the rows that were set aside."""
    rows = learned.set_aside
    if rows is None:
        return
    y, counts = data.sample.response[rows], data.sample.counts
    total = len(rows) if counts is None else counts[rows].sum()
    shown = [
        f"{messages.plain(label)!r} ({value:g})"
        for label, value in zip(data.index[rows[:5]], y)
    ]
    more = f" and {len(rows) - len(shown):,} more" if len(rows) > len(shown) else ""
    yield (
        f"Set aside as strays, and left out of the fit: {messages.rows(total)} whose "
        f"{response!r} is beyond a cut or far from all the others. Labels and values: "
        f"{', '.join(shown)}{more}."
    )


def about_short_tails(
    data: EstimationData, response: str, learned: LearnedSet
) -> Iterator[str]:
    """The summary's note on each end that was left open although the rows stop early."""
    outer = learned.survival_set.intervals.ravel()[[0, -1]]
    for value in learned.short_tails:
        side = int(value > data.sample.response.mean())
        if np.isinf(outer[side]):
            yield (
                f"{response!r} stops at {value:g}, sooner than the model expects. The model "
                "fits poorly elsewhere too, so this was read as a short tail and not as a cut. "
                f"If it is a cut, give the limit as {('left', 'right')[side]}=."
            )


def about_faint_steps(learned: LearnedSet, response: str) -> Iterator[Note]:
    """Steps that are only just seen, so that others like them may not be."""
    for end, edge in zip(learned.soft, learned.soft_edges):
        if np.isnan(edge.margin) and edge.evidence < _FAINT_STEP:
            option = "left" if end.side < 0 else "right"
            yield (
                f"The rows seem to have several limits, but the step where {response!r} is "
                f"{end.position:.4g} is only just seen. Others may be missed or misplaced, so "
                "the intervals are too short. In place of edges='soft', give each row's limit "
                f"as {option}=, or give the strictest limit with drop_outside=True.",
                exceptions.SetLearningWarning,
            )
            return


def about_skew(learned: LearnedSet, searched: bool, response: str) -> Iterator[Note]:
    """A transformation that fits far better."""
    if learned.transformation:
        effect = (
            "Skew can imitate a cut, so only cuts that hold under a transformation are "
            "reported. Try that response instead."
            if searched
            else "The fit mistakes the skew for the far tail of a normal curve, so its "
            "coefficients mean little. Use that response, and transform the limits alike."
        )
        yield (
            f"{response!r} is skewed: {learned.transformation.format(response)} fits far "
            f"better, by {learned.transformation_gain:,.0f} in log-likelihood. {effect}",
            exceptions.SkewWarning,
        )


def about_censoring(objective: Objective, spec: ModelSpec) -> Iterator[Note]:
    """Rows piled on one cap, on several, or on their own limits."""
    sample, response = objective.sample, spec.response_name
    piles = find_piles(
        sample if sample.bounds is None else sample.uncensored(),
        objective.parameterization.unit,
    )
    if not piles:
        return
    places, remedy = [], "give that limit"
    for pile in piles:
        caps = [f"{cap:g}" for cap in pile.caps]
        places.append(" or ".join(caps) or "their limit")
        if len(caps) > 4:
            places[-1] = f"one of {len(caps)} values from {caps[0]} to {caps[-1]}"
        if len(caps) > 1:
            remedy = f"give each row's own cap as {'right' if pile.side > 0 else 'left'}="
    rows = sum(pile.rows for pile in piles)
    advice = "Check the model's limits: it treats those rows as exact."
    if sample.bounds is None:
        advice = (
            f"Fit a Tobit model: {_tobit_call(spec, piles)}. Or fit the other rows as a "
            f"truncated sample: {remedy} with drop_outside=True."
        )
    yield (
        f"{rows:,} of {sample.nobs:,.0f} rows ({rows / sample.nobs:.0%}) have {response!r} "
        f"exactly at {' or '.join(places)}. Such a pile is the mark of censoring, which "
        f"biases this fit. {advice}",
        exceptions.CensoringWarning,
    )


def _tobit_call(spec: ModelSpec, piles: list[Pile]) -> str:
    """The call that treats the piles as censored, and keeps any other given limit."""
    by_side, options = {pile.side: pile for pile in piles}, []
    outer = spec.rows().sample.support.common.intervals.ravel()[[0, -1]].tolist()
    for side, name, given in zip((-1, 1), ("left", "right"), outer):
        column = repr(spec.per_row[name]) if spec.per_row.get(name) else "limits"
        limit = column if name in spec.per_row else repr(given) if np.isfinite(given) else ""
        if side not in by_side:
            options += [f"truncate_{name}={limit}"] * bool(limit)
        elif len(caps := by_side[side].caps) > 1:
            options.append(f"{name}_censored=is_capped")
        else:
            options.append(f"{name}={caps[0]!r}" if caps else f"{name}={column}")
    start = (
        f"Tobit.from_formula({spec.formula!r}, data" if spec.formula else "Tobit(endog, exog"
    )
    flags = ", where is_capped marks the capped rows" * any(len(p.caps) > 1 for p in piles)
    return f"{start}, {', '.join(options)}).fit(){flags}"


def about_convergence(
    objective: Objective,
    estimate: Estimate,
    estimator: Estimator,
    names: list[str],
    response: str,
) -> Iterator[Note]:
    """Why a fit did not converge, and what to do."""
    if estimate.converged:
        return
    parameterization, void = estimate.parameterization, " The numbers shown are not estimates."
    scale = parameterization.to_logs(estimate.working_params)[0][parameterization.scale_slice]
    wide = parameterization.scale_basis is None and (scale > _GROWN_LOG_SIGMA).any()
    shape = None
    if estimate.status == Status.AT_BOUND and parameterization.bound is not None:
        shape = parameterization.ancillary.get(parameterization.bound.position)
    elif estimate.status == Status.RUNAWAY and estimate.direction is not None:
        shape = parameterization.ancillary.get(int(np.abs(estimate.direction).argmax()))
        shape = None if shape is None or shape.largest else shape
    if shape is not None and not wide:
        cause = shape.advice
    elif estimate.status == Status.AT_BOUND or wide:
        cause = (
            f"{response!r} looks exponential or flat on the survival set, so sigma and "
            "the coefficients run away. Give a known sigma=, transform the response (with "
            "np.log, say), or try dist='t'."
        )
    elif estimate.status == Status.RUNAWAY:
        cause = (
            f"it keeps rising or is flat along {_runaways(objective, estimate, names)}. "
            "This happens when all rows of a category lie on a limit or are fitted "
            "exactly, or when only a tail is observed. Drop or merge the category, give a "
            "known sigma=, or transform the response."
        )
    else:
        yield (
            f"The fit stopped short. {estimator.remedy}{void}",
            exceptions.ConvergenceWarning,
        )
        return
    yield (
        f"{_outlier_hint(objective)} The likelihood has no maximum: {cause}{void}".lstrip(),
        exceptions.NoMaximumWarning,
    )


def _runaways(objective: Objective, estimate: Estimate, names: list[str]) -> str:
    """The parameters that move most along the direction with least information."""
    parameterization = objective.parameterization
    direction = (
        np.ones(parameterization.size) if estimate.direction is None else estimate.direction
    )
    moves = np.abs(direction)
    for part, basis in (
        (slice(0, parameterization.k_location), parameterization.basis),
        (parameterization.scale_slice, parameterization.scale_basis),
        (parameterization.select_slice, parameterization.select_basis),
    ):
        if basis is not None:
            spreads = np.linalg.norm(basis.root, axis=0)
            moves[part] = np.abs(basis.to_original() @ direction[part]) * spreads
            # A constant follows every shift of the other columns, so says little.
            if len(basis) > 1 and np.count_nonzero(basis.constant) == 1:
                moves[part] *= np.where(basis.constant, 1e-12, 1)
    return ", ".join(
        repr(names[j]) for j in np.flatnonzero(moves >= moves.max() / 3)[:6] if j < len(names)
    )


def _outlier_hint(objective: Objective) -> str:
    """A sentence on the row that holds much of the residual variance, if one does."""
    sample = objective.sample
    squares = (sample.response - objective.parameterization.ols_fitted(sample.regressors)) ** 2
    worst = squares.argmax()
    if squares[worst] < squares.sum() * max(_OUTLIER_SHARE, _OUTLIER_SQUARE / len(squares)):
        return ""
    return f" One response, {sample.response[worst]:g}, may be the cause: is it a real value?"


def about_extrapolation(objective: Objective, survival_probability: float) -> Iterator[Note]:
    """A population that is mostly unseen."""
    if survival_probability < LEAST_SURVIVAL:
        share = f"only {100 * survival_probability:.2g}%"
        yield (
            f"{_outlier_hint(objective)} By this fit "
            f"{share if survival_probability >= 1e-3 else 'less than 0.1%'} of the population "
            "was observed, so the coefficients are mostly extrapolation from the assumed "
            "error distribution. Check diagnostics(); predict(which='mean') describes "
            "the observed rows and is safer.".lstrip(),
            exceptions.ExtrapolationWarning,
        )


def about_failed_refits(covariance: Covariance) -> Iterator[Note]:
    """So many replicates without an estimate that the others may mislead."""
    failed = covariance.no_maximum + covariance.lost_category
    if failed > _MOST_FAILED_SHARE * covariance.reps or covariance.used_sandwich:
        outcome = "The standard errors come from the others and may be too small."
        if covariance.used_sandwich:
            kind = "sandwich ones" if np.isfinite(covariance.matrix).all() else "unknown"
            outcome = f"Too few are left, so the standard errors are {kind}."
        remedy = "Merge rare categories."
        if covariance.no_maximum > covariance.lost_category:
            remedy = "Transform the response, give sigma=, or use fewer regressors."
        yield (
            f"Of {covariance.reps:,} refits, {covariance.no_maximum:,} had no maximum and "
            f"{covariance.lost_category:,} lost a rare category. {outcome} {remedy}",
            exceptions.CovarianceWarning,
        )


def about_few_units(sample: Sample, covariance: Covariance) -> Iterator[Note]:
    """Too few clusters or rows for standard errors that rest on their spread."""
    size = len(covariance.matrix)
    if 0 < covariance.clusters < _FEWEST_UNITS:
        yield (
            f"With only {covariance.clusters} clusters the standard errors are probably "
            "too small. Cluster at a finer level"
            + (", or at least pass use_t=True." if covariance.cov_type == "cluster" else "."),
            exceptions.CovarianceWarning,
        )
    if covariance.cov_type in ("nonrobust", "none") or covariance.kind == "parametric":
        return
    rows, cause = sample.nobs, f"With only {sample.nobs:.0f} rows"
    remedy = "Use cov_type='nonrobust'."
    if sample.sampling_weighted:
        weights = sample.full_weights()
        rows = weights.sum() ** 2 / (weights @ weights)  # Kish's effective sample size.
        cause = f"With weights that leave the worth of only {rows:.0f} rows"
        remedy = "Trim the largest weights, or use cov_type='jackknife'."
        if covariance.cov_type == "jackknife":
            return
    if rows - size < _FEWEST_UNITS and not 0 < covariance.clusters < _FEWEST_UNITS:
        yield (
            f"{cause} for {size} parameter{'s' * (size > 1)}, standard errors of type "
            f"{covariance.cov_type!r} are unreliable and often far too small. {remedy}",
            exceptions.CovarianceWarning,
        )
