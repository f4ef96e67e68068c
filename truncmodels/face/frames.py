"""The DataFrames that results return."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from truncmodels._typing import Array
from truncmodels.design.design import Design
from truncmodels.inference.diagnostics import Test
from truncmodels.inference.hypotheses import ols_errors
from truncmodels.inference.record import Record
from truncmodels.report import readings, tables


def survival_table(design: Design, record: Record) -> pd.DataFrame:
    """A row per interval."""
    frame = pd.DataFrame(tables.interval_columns(record, design.per_row))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="interval"))


def history(design: Design, record: Record) -> pd.DataFrame:
    """A row per iterate."""
    steps = record.estimate.history
    counts = pd.DataFrame(
        [(s.phase, s.rows_read) for s in steps], columns=["phase", "rows_read"]
    )
    params = design.chart.to_params(np.array([step.point for step in steps]))
    frame = pd.concat([counts, pd.DataFrame(params, columns=design.param_names)], axis=1)
    return frame.rename_axis("step")


def compare_ols(design: Design, params: Array, bse: Array) -> pd.DataFrame:
    """A row per regressor."""
    chart, k = design.chart, len(design.names)
    ols = chart.basis.to_original() @ chart.origin
    columns = {
        "truncated": params[:k],
        "truncated_se": bse[:k],
        "ols": ols,
        "ols_se": ols_errors(design.rows().sample, chart),
        "difference": params[:k] - ols,
    }
    return pd.DataFrame(columns, index=design.names)


def diagnostics(tests: Sequence[Test], dist: str) -> pd.DataFrame:
    """A row per test."""
    return pd.DataFrame(
        [(t.statistic, t.df, t.pvalue, *readings.reading(t, dist)) for t in tests],
        pd.Index([readings.label(test, dist) for test in tests], name="test"),
        ["statistic", "df", "pvalue", "reading", "try_next"],
    )
