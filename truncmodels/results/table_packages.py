"""What maketables and stargazer are shown of a fit or of its effects.

Each takes a reader for a class of results, and importing this module gives one to whichever is
installed. statsmodels' ``summary_col`` has no such hook, and reads plain attributes.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from truncmodels.results.base import RegressionResults
from truncmodels.results.estimates import Estimates
from truncmodels.results.wrapper import ResultsWrapper

_OURS = (ResultsWrapper, RegressionResults, Estimates)
# The rows that maketables can also be asked for by the names of our attributes.
_LABELS = {
    "method": "Method",
    "survival_set": "Survival set",
    "survival_probability": "Share seen",
}


def _coefficients(shown: Any) -> pd.DataFrame:
    """Under maketables' names. A row that the summary does not test has no t or p."""
    parts = {"b": shown.params, "se": shown.bse, "t": shown.tvalues, "p": shown.pvalues}
    for level in (95, 90):
        ends = np.asarray(shown.conf_int(1 - level / 100)).T
        parts |= {f"ci{level}l": ends[0], f"ci{level}u": ends[1]}
    table = pd.DataFrame({k: np.ravel(v) for k, v in parts.items()}, shown.model.exog_names)
    table.loc[shown._untested, ["t", "p"]] = np.nan
    return table


def _for_stargazer(shown: Any) -> dict[str, Any]:
    table = _coefficients(shown)
    return {
        "dependent_variable": shown._source.response,
        "cov_names": table.index.to_numpy(),
        "cov_values": table["b"],
        "cov_std_err": table["se"],
        # It gives three stars to NaN, and none to None.
        "p_values": {name: None if np.isnan(p) else p for name, p in table["p"].items()},
        "conf_int_low_values": table["ci95l"],
        "conf_int_high_values": table["ci95u"],
        "nobs": shown.nobs,
        "ngroups": shown._source.fixed_effects or None,
        "r2": getattr(shown, "rsquared", None),
        "pseudo_r2": getattr(shown, "prsquared", None),
        "degree_freedom": getattr(shown, "df_model", None),
        "degree_freedom_resid": getattr(shown, "df_resid", None),
        # The residuals' deviation is not sigma, which has a row of its own.
        **dict.fromkeys(("resid_std_err", "r2_adj", "f_statistic", "f_p_value")),
    }


class _ForMaketables:
    """What differs from maketables' own reader of statsmodels' results."""

    def can_handle(self, model: Any) -> bool:
        return isinstance(model, _OURS)

    def coef_table(self, model: Any) -> pd.DataFrame:
        table = _coefficients(model).rename(_without_colons(model))
        return table.rename_axis("Coefficient")

    def fixef_string(self, model: Any) -> str | None:
        return model._source.absorbed or None

    def var_labels(self, model: Any) -> Mapping[str, str]:
        """The data's own, also for a variable in a further equation or at some levels."""
        labels = dict(model._source.labels)
        for name, renamed in _without_colons(model).items():
            equation, variable = name.split(":", 1)
            if variable in labels:
                labels[renamed] = f"({equation}) {labels[variable]}"
        for name in model.model.exog_names:
            variable, at, levels = name.partition(" at ")
            if variable in labels:
                labels.setdefault(name, labels[variable] + at + levels)
        return labels


def _without_colons(shown: Any) -> dict[str, str]:
    """maketables would print "select:x" as a product, so it gets "(select) x"."""
    further = () if isinstance(shown, Estimates) else shown._spec.further_names
    return {name: "({}) {}".format(*name.split(":", 1)) for name in further}


with suppress(ImportError):
    import stargazer.stargazer  # noqa: F401
    from stargazer.translators import register_class

    for each in _OURS:
        register_class(each, _for_stargazer)

with suppress(ImportError):
    from maketables import ETable, extractors
    from maketables.extractors import _EXTRACTOR_REGISTRY, StatsmodelsExtractor

    class TruncModelsExtractor(_ForMaketables, StatsmodelsExtractor):
        """Reads fits and estimates, with statsmodels' statistics and our own rows."""

        def stat(self, model: Any, key: str) -> Any:
            return model._source.about.get(_LABELS.get(key, key)) or super().stat(model, key)

        def stat_labels(self, model: Any) -> Mapping[str, str]:
            return _LABELS

        def default_stat_keys(self, model: Any) -> list[str] | None:
            return [*ETable.DEFAULT_MODEL_STATS, *model._source.about]

    # The first reader that can is used, and that of statsmodels takes anything with params.
    readers = [TruncModelsExtractor(), *_EXTRACTOR_REGISTRY]
    extractors.clear_extractors()
    for reader in readers:
        extractors.register_extractor(reader)
