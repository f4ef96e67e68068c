"""What ``plot_survival`` shows of a fit, as its model says."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from truncmodels.definition import Definition
from truncmodels.likelihood.sample import Sample
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.plots.density import Densities
from truncmodels.report.plots.style import drawn_rows, thinning


def densities(
    definition: Definition, sample: Sample, mean: Predictor, share: float
) -> Densities:
    """``mean`` predicts the recorded mean, and ``share`` is that of the population seen."""
    sample = sample.take(drawn_rows(sample))
    rows = sample.take(thinning(len(sample)))
    units = rows.support.units
    sample, rows = sample.on_limits_scale(), rows.on_limits_scale()
    fitted = mean.fitted(rows.regressors)
    if units is not None:
        fitted = replace(fitted, loc=fitted.loc / units, scale=fitted.scale / units)
    return Densities(
        sample,
        rows,
        cast(Callable, mean.quantity.law)(fitted),
        fitted.population(),
        share if sample.support.truncates else None,
        definition.censored_rows,
        sample.bounds is not None and definition.chosen(sample) is None,
    )
