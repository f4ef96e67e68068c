"""Putting the summary together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from truncmodels import messages
from truncmodels.definition import Definition
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.report import interpretation, tables
from truncmodels.report.layout import Table, number
from truncmodels.results import recommended
from truncmodels.results.statsmodels_compat import Summary


def summarize(
    results: Any,
    definition: Definition,
    fit: FitResult,
    parameterization: Parameterization,
    tests: Sequence[Test],
    statistics: Mapping[str, float],
    robust: Any,
    *,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Summary:
    """The header, the estimates, the tests, the survival set, any ``robust`` fit, the notes."""
    spec = definition.spec
    layout = definition.layout(parameterization)
    names = layout.shown
    if xname is not None:
        of_errors = range(parameterization.k_location, parameterization.k_model)
        regressors = int(np.isin(layout.order, of_errors, invert=True).sum())
        if len(xname) not in (regressors, len(names)):
            raise ValueError(f"xname has {len(xname)} names for {len(names)} parameters.")
        names = [*map(str, xname), *names[len(xname) :]]
    parts = [
        _header(results, definition, fit, statistics, yname, title, alpha),
        _estimates(results, names, alpha),
    ]
    halves = [_test_lines(t, spec.errors.dist) for t in tests[:2] if t.df != 0]
    left, right = [*halves, [], []][:2]
    lines = Table.of_pairs(left, right).rows
    if lines := lines + definition.test_lines(fit, statistics):
        parts.append(Table(lines))
    if definition.shows_set(fit):
        parts += definition.survival_tables(fit, statistics)
    own = [
        *definition.notes(fit, tests if robust is None else (), statistics),
        *about_the_mean(definition, statistics),
    ]
    first: list[Note | str] = []
    if robust is not None:
        parts.append(_estimates(robust, names[: len(spec.names)], alpha, recommended.TITLE))
        first = recommended.robust_notes(results, robust)
    return Summary(parts, _notes(definition, fit, first, own))


def _estimates(results: Any, names: list[str], alpha: float, title: str = "") -> Table:
    columns = results.params, results.bse, results.tvalues, results.pvalues
    return tables.estimates_table(
        names,
        (*columns, results.conf_int(alpha)),
        alpha=alpha,
        use_t=results.use_t,
        untested=np.flatnonzero(results._untested).tolist(),
        title=title,
    )


def about_the_mean(definition: Definition, statistics: Mapping[str, float]) -> list[Note]:
    """The note on a fit whose mean prediction is far from the sample's mean."""
    if "predicted_mean" not in statistics:
        return []
    predicted, observed = statistics["predicted_mean"], statistics["sample_mean"]
    note = (
        f"The fit's mean prediction is {number(predicted)}, but the sample's mean is "
        f"{number(observed)}. So the errors are probably not as assumed, and predicted means "
        "and the effects on them are biased."
    )
    advice = "To take their mean from the residuals instead, pass smearing=True."
    return [Note(note, "" if "smearing" in definition.lacks else advice)]


def _header(
    results: Any,
    definition: Definition,
    fit: FitResult,
    statistics: Mapping[str, float],
    yname: str | None,
    title: str | None,
    alpha: float,
) -> Table:
    spec = definition.spec
    dist = str(spec.errors) if definition.methods[fit.method].models_errors else "not modelled"
    observed = fit.survival_probability
    left = [
        ("Dep. Variable:", yname or spec.response_name),
        ("Model:", definition.name),
        ("Method:", definition.method_words(fit)),
        ("Errors:", dist),
        ("No. Observations:", f"{results.nobs:.0f}"),
        ("Df Residuals:", f"{results.df_resid:.0f}"),
        ("Covariance Type:", fit.covariance.cov_type),
    ]
    pseudo = "sample_weights" in spec.per_row
    name = f"Wald chi2({results.df_model:.0f}):"
    statistic = results.wald_chi2
    if results.use_t:
        name = f"Wald F({results.df_model:.0f}, {results.df_resid_inference:.0f}):"
        statistic /= max(results.df_model, 1)
    right = [
        (definition.tested_slopes + name, number(statistic, 2)),
        ("Prob > F:" if results.use_t else "Prob > chi2:", f"{results.wald_pvalue:.3g}"),
    ]
    if not results.df_model:
        right = []
    if fit.llf is not None:
        right += [
            ("Log-Pseudolikelihood:" if pseudo else "Log-Likelihood:", number(fit.llf, 2, 14)),
            ("AIC:", number(results.aic, 1, 14)),
            ("BIC:", number(results.bic, 1, 14)),
        ]
    if definition.shows_set(fit) and (fit.llf is not None or np.isfinite(observed)):
        right.append(("Survival Probability:", number(observed)))
        lower, upper = results.survival_probability_interval(alpha)
        if lower < upper:
            right.append(
                (f"  its {100 * (1 - alpha):g}% interval:", f"{lower:.3f} to {upper:.3f}")
            )
    right.append(("Converged:", str(fit.converged)))
    own = definition.header(fit, statistics)
    split = max((len(own) + len(right) - len(left) + 1) // 2, 0)
    left, right = left + own[:split], right + own[split:]
    return Table.of_pairs(left, right, title or f"{definition.title} Regression Results")


def _test_lines(test: Test, dist: str) -> list[tuple[str, str]]:
    name = interpretation.label(test, dist).capitalize()
    return [
        (f"{name} chi2({test.df:.0f}):", f"{test.statistic:.3f}"),
        (f"Prob({name}):", f"{test.pvalue:.3g}"),
    ]


def _notes(
    definition: Definition, fit: FitResult, first: list[Note | str], own: list[Note | str]
) -> list[Note | str]:
    spec = definition.spec
    notes: list[Note | str] = [Note(f"Warning: {w.finding}", w.advice) for w in fit.warnings]
    notes += [*first, *fit.notes]
    if fit.converged:
        model = definition.methods[fit.method].model_covariance
        notes.append(
            tables.covariance_note(fit.covariance, model, bool(fit.learned.uncounted_ends))
        )
    if spec.errors.spread:
        notes.append(
            "Each row's variance is its known one plus the square of sigma, which is the "
            "spread of the true values."
            + " Sigma is zero, since the known errors explain all the scatter."
            * bool(fit.params[len(spec.names)] == 0)
        )
    notes += own
    dropped = [
        f"{messages.rows(spec.dropped[reason])} {words}"
        for reason, words in definition.dropped.items()
        if spec.dropped.get(reason)
    ]
    if dropped:
        notes.append(f"Dropped: {' and '.join(dropped)}.")
    if used := [n for n in ("freq_weights", "sample_weights", "offset") if n in spec.per_row]:
        notes.append(f"Fitted with {' and '.join(used)}.")
    if_gradual = definition.advice(fit.method, fit.learned).sentence("population", "curve")
    return notes + tables.learning_notes(
        fit, spec.search, spec.group_labels, bool(spec.errors.transformation), if_gradual
    )
