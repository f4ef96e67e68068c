"""Which warnings a fit gives: its likeliest fault first, without that fault's symptoms."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from truncmodels import exceptions
from truncmodels.design import factors, messages
from truncmodels.design.design import Design
from truncmodels.estimation.newton import Status
from truncmodels.face.limit_checks import LimitChecks
from truncmodels.inference.influence import leverage
from truncmodels.inference.record import Record
from truncmodels.likelihood.objective import Objective
from truncmodels.report import notes
from truncmodels.report.notes import Note

_NO_ESTIMATES = "the likelihood has no maximum, and the numbers shown are not estimates."


def warnings_for(design: Design, objective: Objective, record: Record) -> list[Note]:
    """Everything that the user should hear about a fit."""
    name, covariance, fitted = design.response_name, record.covariance, record.estimate
    causes = []
    if design.search or objective.sample.support.truncates:
        causes = list(notes.about_censoring(objective, name))
    if not causes:
        jacobian = objective.chart.jacobian(fitted.point)
        bse = np.sqrt(np.diag(jacobian @ covariance.matrix @ jacobian.T))
        checks = LimitChecks(design, objective, fitted.point, bse)
        causes = list(checks.scale()) or list(checks.rounding())
    found = [*causes, *notes.about_too_few_values(record.learned, name)]
    if not causes:
        found += notes.about_skew(record.learned, bool(design.search), name)
    explained = bool(causes or record.learned.transformation)
    lone = list(_lone_rows(design, record))

    if not record.converged:
        if not explained or fitted.status == Status.UNFINISHED:
            return (
                found
                + lone
                + list(
                    notes.about_convergence(
                        objective, fitted, record.method, design.param_names, name
                    )
                )
            )
        return [*found, (f"For that reason {_NO_ESTIMATES}", exceptions.NoMaximumWarning)]
    few = list(notes.about_few_units(objective, covariance))
    found += lone + few
    if not explained:
        found += notes.about_extrapolation(objective, record.survival_probability)
    if covariance.gave_way or not (explained or lone or few):
        found += notes.about_failed_refits(covariance)
    return found


def _lone_rows(design: Design, record: Record) -> Iterator[Note]:
    """Rows that each fix a coefficient alone, as the only row of a category does."""
    data = design.rows()
    lone = np.flatnonzero(leverage(data.sample) > 1 - 1e-9)
    if not len(lone):
        return
    levels = []
    if design.terms is not None and design.terms.restorable:
        for code, labels in design.terms.categories(data.frame).items():
            counts = labels.value_counts()
            alone = [level for level in labels.iloc[lone] if counts[level] == 1]
            if alone:
                column = factors.read(code).alone or code
                levels.append(f"{column!r} has only one row of {messages.listing(alone, 3)}")
    cause = ", and ".join(levels) or (
        f"A regressor singles out the row labelled {messages.listing(data.index[lone], 3)}"
    )
    each = "that row fixes" if len(lone) == 1 else f"{len(lone):,} of the rows each fix"
    robust = record.covariance.cov_type != "nonrobust"
    yield (
        f"{cause}, so {each} a coefficient alone. Is that a typing error? If such a level is "
        "the base, the intercept and the other levels all rest on that row."
        + (" Robust standard errors also leave out its noise." if robust else "")
        + " Correct, merge or drop those rows.",
        exceptions.CovarianceWarning if robust else exceptions.DataWarning,
    )
