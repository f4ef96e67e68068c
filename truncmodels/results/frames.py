"""The DataFrames that results return."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Layout
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.hypotheses import ols_errors
from truncmodels.report import interpretation, stretches


def survival_table(spec: ModelSpec, fit: FitResult) -> pd.DataFrame:
    """A row per interval."""
    if spec.population and (chances := spec.population.chances):
        columns = {
            "lower": np.append(-np.inf, chances.edges),
            "upper": np.append(chances.edges, np.inf),
            "rows": chances.rows.astype(int),
            "share": chances.seen,
            "population_share": chances.whole,
            "chance": chances.relative,
        }
    else:
        columns = stretches.columns(
            fit.learned,
            fit.interval_rows,
            spec.per_row,
            spec.group_labels,
            spec.search.limits_leak,
            spec.column_names,
        )
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="interval"))


def history(layout: Layout, fit: FitResult) -> pd.DataFrame:
    """A row per iterate."""
    steps = fit.history
    counts = pd.DataFrame(
        [(s.phase, s.rows_read) for s in steps], columns=["phase", "rows_read"]
    )
    params = np.array([step.params[layout.order] for step in steps])
    frame = pd.concat(
        [counts, pd.DataFrame(params, columns=layout.shown)],
        axis=1,
    )
    return frame.rename_axis("step")


def compare_ols(
    name: str, spec: ModelSpec, fit: FitResult, parameterization: Parameterization, bse: Array
) -> pd.DataFrame:
    """A row per regressor, with the fit's columns under the model's short ``name``."""
    params = fit.params
    ols = fit.ols_params
    k = len(spec.names)
    columns = {
        name: params[:k],
        f"{name}_se": bse[:k],
        "ols": ols,
        "ols_se": ols_errors(spec.rows().sample.with_response(), parameterization),
        "difference": params[:k] - ols,
    }
    # Programs for 0.1.0 read every model's two columns under these names.
    columns |= {"truncated": params[:k], "truncated_se": bse[:k]}
    return pd.DataFrame(columns, index=spec.names)


def diagnostics(tests: Sequence[Test], dist: str, advice: Callable[..., str]) -> pd.DataFrame:
    """A row per test."""
    return pd.DataFrame(
        [
            (t.statistic, t.df, t.pvalue, *interpretation.reading(t, dist, advice))
            for t in tests
        ],
        pd.Index([interpretation.label(test, dist) for test in tests], name="test"),
        ["statistic", "df", "pvalue", "reading", "try_next"],
    )
