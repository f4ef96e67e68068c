"""A response that is far from all the others, as a code for a missing value is.

The rows with the largest residuals are left out of OLS, one value of the response at a time.
They are wild if the jump from the other rows' residuals to theirs is too great even for a tail
as long as those rows have. So heavy tails and skew are not taken for codes.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from truncmodels import exceptions, messages
from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarm, Alarms, rule
from truncmodels.likelihood.parameterization import least_squares
from truncmodels.likelihood.sample import Sample

# At most this many values are wild, in at most this share of the rows.
_MOST_VALUES, _MOST_SHARE = 4, 0.1
# The length of the tail is the mean log excess of so many residuals, which is Hill's estimator.
_TAIL_ROWS = 20
# A wild residual is this multiple of the next, and its log is so many tail lengths higher.
# ``tests/benchmarks/wild.py`` has the rates of true and of false alarms.
_LEAST_RATIO, _TAIL_LENGTHS = 2.5, 6.5
# A run of nines is hardly ever a measurement, so this multiple is enough for it.
_NINES, _RATIO_OF_NINES = 10.0 ** np.arange(2, 13) - 1, 1.5


def wild_rows(sample: Sample, coefficients: Array | None = None) -> Array:
    """Their positions, in a sample whose whitened OLS ``coefficients`` may be known."""
    y, rows, weights = sample.response, sample.regressors, sample.full_weights()
    if coefficients is None:
        coefficients = least_squares(sample)[0]
    residuals = y - coefficients @ rows.design - (0 if rows.offset is None else rows.offset)
    scales = 1.0 if rows.sigma is None else rows.sigma
    sizes, wild = np.abs(residuals) / scales, np.empty(0, dtype=int)
    if len(np.unique(y[sizes > sizes.max() / 2])) > 2 * _MOST_VALUES:
        return wild
    suspected = np.zeros(len(y), dtype=bool)
    # A censored row says nothing about the tail.
    measured = ~suspected if sample.bounds is None else np.isfinite(sample.bounds).all(axis=0)
    for _ in range(_MOST_VALUES):
        # Two rows of one small category have the same residual, so their responses decide.
        largest = np.flatnonzero(sizes >= 0.9 * sizes.max())
        worst = largest[np.abs(y[largest] - y.mean()).argmax()]
        suspected |= (y == y[worst]) & (sizes > sizes[worst] / 2)
        rest = measured & ~suspected
        if suspected.sum() > max(_MOST_SHARE * len(y), 1) or len(np.unique(y[rest])) < 2:
            break
        others = replace(sample, response=residuals, weights=weights * ~suspected)
        others = replace(others, regressors=replace(rows, offset=None))
        left = residuals - least_squares(others)[0] @ rows.design
        sizes = np.where(suspected, 0, np.abs(left) / scales)
        if sample.bounds is not None:  # A band is only as far away as its nearer end.
            left = np.clip(y - left, *sample.bounds) - (y - left)
        least = (np.abs(left) / scales)[suspected].min()
        if _stands_apart(least, sizes[rest], abs(y[worst])):
            wild = np.flatnonzero(suspected)
    return wild


def _stands_apart(size: float, others: Array, value: float) -> bool:
    count = min(_TAIL_ROWS, len(others) // 4)
    top = np.partition(others, -count - 1)[-count - 1 :]
    ratio = size / top.max()
    if np.isclose(value, _NINES, rtol=1e-12).any():
        return bool(ratio > _RATIO_OF_NINES)
    tail_length = np.log(top[1:] / top[0]).mean() if count else np.inf
    return bool(ratio > _LEAST_RATIO and np.log(ratio) > _TAIL_LENGTHS * tail_length)


def _as_given(fitted: Fitted) -> Sample:
    """All the rows in their own units, with the responses that a limit censored put back."""
    sample, given = fitted.problem.sample, fitted.data.uncapped
    y, bounds = sample.recorded(), sample.bounds
    bounds = None if bounds is None else sample.transformation.recorded(bounds)
    if given is not None and bounds is not None:
        # A value that many of the censored rows have is how the data marks them.
        values, counts = np.unique(given[~sample.exact], return_counts=True)
        marked = np.isin(given, values[counts > max(counts.sum() / 4, 1)])
        y = np.where(restored := np.isfinite(given) & (given != y) & ~marked, given, y)
        bounds = np.where(restored, y, bounds)
    rows = sample.regressors
    if sample.transformation:
        rows = replace(rows, offset=None, sigma=None)
    return replace(sample, response=y, bounds=bounds, regressors=rows)


def _found(fitted: Fitted) -> tuple[Sample, Array]:
    """A fit in logs is checked on both scales."""
    sample, origin = fitted.problem.sample, fitted.problem.parameterization.origin
    given = sample
    if sample.transformation or fitted.data.uncapped is not None:
        given = _as_given(fitted)
    if fitted.spec.errors.measured:  # A precise row may still be as far out as the spread.
        residuals = given.response - fitted.problem.parameterization.ols_fitted(
            given.regressors
        )
        spread = np.nanmedian(np.abs(residuals - np.nanmedian(residuals)))
        scales = np.hypot(np.asarray(given.regressors.sigma), spread)
        given = replace(given, regressors=replace(given.regressors, sigma=scales))
    checked = [(given, origin if given is sample else None)]
    checked += [(sample, origin)] if sample.transformation else []
    wild = np.empty(0, dtype=int)
    for each, coefficients in checked:
        usable = np.flatnonzero(~each.lacks_response())
        wild = np.union1d(wild, usable[wild_rows(each.with_response(), coefficients)])
    return given, wild


def _about(fitted: Fitted, sample: Sample, wild: Array, harm: str) -> Alarm:
    labels = defaultdict(list)
    for row in wild:
        ends = [sample.response[row]] if sample.bounds is None else sample.bounds[:, row]
        value = " to ".join(f"{end:.10g}" for end in np.unique(ends) if np.isfinite(end))
        labels[value].append(fitted.data.index[row])
    places = (
        f"{value} in the row{'s' * (len(own) > 1)} labelled {messages.listing(own, 3)}"
        for value, own in labels.items()
    )
    return (
        f"{fitted.spec.response_name!r} is {', and '.join(places)}. That is far from all the "
        f"other rows, as a code for a missing value or a typing error would be. {harm}",
        "Correct it, or replace it with np.nan.",
        exceptions.DataWarning,
    )


@rule("wild response")
def wild_response(fitted: Fitted) -> Alarms:
    """Wild rows that are in the fit, and so may be the cause of its other faults."""
    sample, wild = _found(fitted)
    if fitted.fit.learned.set_aside is not None:
        wild = np.setdiff1d(wild, fitted.fit.learned.set_aside)
    if len(wild):
        yield _about(fitted, sample, wild, "One such value can decide the whole fit.")


@rule("wild response set aside")
def wild_response_set_aside(fitted: Fitted) -> Alarms:
    """Wild rows that the learner took for outliers."""
    if fitted.fit.learned.set_aside is None:
        return
    sample, wild = _found(fitted)
    if len(wild := np.intersect1d(wild, fitted.fit.learned.set_aside)):
        harm = "It was left out of the fit, which is wrong if the value is real."
        yield _about(fitted, sample, wild, harm)
