"""The results' marginal effects and predictive margins."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels.data import columns
from truncmodels.data.scenarios import Scenario
from truncmodels.postestimation import margins
from truncmodels.results.core import need_effects
from truncmodels.results.estimates import MarginsResults
from truncmodels.results.predictions import Predictions, latent_between
from truncmodels.results.predictive_margins import PredictiveMargins


def _settings(option: str, values: Mapping[Any, Any] | None) -> list[dict[Any, Any]]:
    """Every combination of the values given for each variable."""
    if values is not None and not isinstance(values, Mapping):
        raise TypeError(f"{option} must be a dict, as in {option}={{'age': [30, 40]}}.")
    lists = {name: list(v) if np.ndim(v) else [v] for name, v in (values or {}).items()}
    for name, found in lists.items():
        if not found or any(np.ndim(value) or pd.isna(value) for value in found):
            raise ValueError(
                f"{option}[{name!r}] must be a value or a list of them, none missing."
            )
    return [dict(zip(lists, chosen)) for chosen in itertools.product(*lists.values())]


class Margins(Predictions):
    """The methods of the results that average over rows."""

    def _scenario(
        self, at: str, option: str, setting: Mapping[Any, Any], between: Any
    ) -> Scenario:
        sample = self._objective.sample
        sample = replace(sample, regressors=latent_between(sample.regressors, between))
        return Scenario(self._used, sample, at, setting, option)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool = True,
        *,
        which: str = "linear",
        between: Any = None,
        exponentiate: bool = False,
    ) -> MarginsResults:
        """The effect of each variable on a prediction, through every term it is in.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effects over the rows, or take them at one row with these
            values; categories then keep their shares.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity or semi-elasticity.
        atexog : dict, optional
            Values for some variables, by name. Lists give effects at each combination.
        dummy : bool
            Whether 0/1 variables get a discrete change. Categories always do.
        which, between, exponentiate
            As in ``predict``. ``"linear"`` is the effect on the population mean,
            ``"mean"`` on the observed mean.

        Returns
        -------
        MarginsResults
            With ``summary()`` and ``summary_frame()``.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> res = model.fit(cov_type="nonrobust")
        >>> res.get_margeff(which="mean").margeff.round(1).tolist()
        [-21.1, 5.2]
        """
        messages.check_choice("method", method, margins.METHODS)
        if method.startswith("ey"):
            need_effects(self._spec, f"method={method!r}")
        predictor, what = self._predictor(which, between, exponentiate)
        settings, names, parts = _settings("atexog", atexog), [], []
        for setting in settings:
            scenario = self._scenario(at, "atexog", setting, between)
            found, *part = margins.marginal_effects(
                predictor, scenario.comparisons(dummy), scenario.weights, method
            )
            where = ", ".join(f"{name}={value}" for name, value in setting.items())
            names += [f"{name} at {where}" for name in found] if len(settings) > 1 else found
            parts.append(part)
        effects, gradient = map(np.concatenate, zip(*parts))
        cov, title = (
            gradient @ self._working_cov @ gradient.T,
            f"Marginal effects on {what} (at: {at})",
        )
        return MarginsResults(names, effects, cov, self._reference, method, title)

    def get_margins(
        self,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        which: str = "linear",
        *,
        between: Any = None,
        exponentiate: bool = False,
    ) -> PredictiveMargins:
        """Average predictions with standard errors, like Stata's ``margins``.

        Parameters
        ----------
        by : str, list of str or per-row, optional
            Average within each of these groups, over that group's own rows.
        at : dict, optional
            Set variables to these values in every row first. Lists give a margin for each
            combination, as in ``{"age": [30, 40]}``.
        which, between, exponentiate
            As in ``predict``.

        Returns
        -------
        PredictiveMargins
            With ``summary_frame()`` and ``plot()``.

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> mroz = datasets.load_mroz()
        >>> res = Tobit.from_formula("hours ~ educ + kidslt6", mroz, left=0).fit()
        >>> res.get_margins(at={"kidslt6": [0, 1]}, which="prob").margins.round(2).tolist()
        [0.65, 0.4]
        """
        need_effects(self._spec, "get_margins")
        predictor, what = self._predictor(which, between, exponentiate)
        settings, (names, keys, groups) = _settings("at", at), self._groups(by)
        parts = []
        for setting in settings:
            scenario = self._scenario("overall", "at", setting, between)
            parts.append(margins.averages(predictor, scenario.rows(), scenario.weights, groups))
        values, gradient = map(np.concatenate, zip(*parts))
        names = [*settings[0], *names]
        labels = [(*setting.values(), *key) for setting in settings for key in keys]
        index = pd.MultiIndex.from_tuples(labels, names=names) if names else pd.Index(["all"])
        index = index.get_level_values(0) if index.nlevels == 1 else index
        cov = gradient @ self._working_cov @ gradient.T
        return PredictiveMargins(index, values, cov, self._reference, what)

    def _groups(self, by: Any) -> tuple[list[Any], list[tuple[Any, ...]], Any]:
        """The variables in ``by``, each group's values, and each row's group."""
        data = self._spec.rows()
        if by is None:
            return [], [()], np.zeros(len(self._objective.sample), dtype=int)
        several = isinstance(by, list | tuple) and 0 < len(by) < len(data.sample)
        given, kept = by if several else [by], self._fit.learned.kept(len(data.sample))
        used = slice(None) if kept is None else kept
        codes, levels = zip(
            *(columns.codes(data.labels("by", one).iloc[used]) for one in given)
        )
        present, groups = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        names = [
            one if isinstance(one, str) else getattr(one, "name", None) or "group"
            for one in given
        ]
        return (
            names,
            [tuple(of[j] for of, j in zip(levels, row)) for row in present],
            groups.ravel(),
        )
