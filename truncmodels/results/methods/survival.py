"""The survival set, and the share of the population that was seen."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.likelihood.stretches import log_survival
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.postestimation.population import (
    log_odds_error,
    mean_survival,
)
from truncmodels.results import frames
from truncmodels.results.core import ResultsCore


class SurvivalMethods(ResultsCore):
    """Part of ``RegressionResults``."""

    @property
    def survival_sets(self) -> dict[Any, SurvivalSet] | None:
        """With ``survival_by``, the set of each group by its label; otherwise None."""
        sets = (part.survival_set for part in self._learned.parts())
        return dict(zip(self._spec.group_labels, sets)) or None

    def survival_table(self) -> pd.DataFrame:
        """A row per interval of the survival set.

        Returns
        -------
        DataFrame
            The ends ``lower`` and ``upper``. For each, its ``_source`` (given, learned, soft,
            open or per row); ``_margin``, a 95% bound on how far it is off; and
            ``_evidence``, -log of the chance of so empty a stretch if there were no
            cut. Then the ``rows`` in the interval and their ``share``. If an end is
            soft or may leak, also its ``_width``; its ``_leak``, the share of the rows beyond
            it that get through; and that share's standard error, ``_leak_se``.
            With ``survival_by``, the ``group`` comes first.
        """
        return frames.survival_table(self._spec, replace(self._fit, learned=self._learned))

    def survival_function(self, y: ArrayLike, group: Any = None) -> Array:
        """The relative chance that a row with each response is recorded.

        It is 1 inside a sharp set and 0 outside, and between them where rows are thinned out.
        If the rows have different limits or sets, it is the average over the population.

        Parameters
        ----------
        y : array_like
            Responses.
        group : label, optional
            One group of ``survival_by``.

        Returns
        -------
        ndarray
            Shaped like ``y``, from 0 to 1.

        See Also
        --------
        survival_table : The ends in numbers.
        """
        y = np.asarray(self._spec.errors.transformation.forward(np.asarray(y, dtype=float)))
        learned, labels = self._fit.learned, self._spec.group_labels
        if group is not None:
            if group not in labels:
                groups = messages.listing(labels) or "none"
                raise ValueError(f"group={group!r} is not a group of survival_by: {groups}.")
            learned = learned.parts()[labels.index(group)]
        if learned.by_group or {"left", "right"} & self._spec.per_row.keys():
            at = self._working_params if self._fit.llf is not None else None
            own = None if group is None else labels.index(group)
            share = mean_survival(self._objective, at, y, own)
        else:
            passing = log_survival(learned.support(Support()).stretches(), y)
            share = learned.sharp_set.contains(y) * np.exp(passing)
        return np.where(np.isnan(y), np.nan, share)

    @cached_property
    def _survival_error(self) -> float:
        """That of the log odds of ``survival_probability``; NaN if there is none."""
        fit, spec = self._fit, self._spec
        if spec.survival_probability or fit.survival_probability == 1:
            return 0.0
        if spec.data is None or spec.panel_groups or not fit.survival_probability > 0:
            return fit.survival_error
        if fit.covariance.cov_type == "none" or not fit.converged:
            return np.nan
        what = "survival_probability_interval"
        cov = self._fitted_model(what, unseen=True).cov
        most = self._working_model.most_copies if self._working_model else np.inf
        return log_odds_error(*self._fitted_objective(what), cov, most)

    def survival_probability_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """A confidence interval for the share of the population that was seen.

        It is symmetric in the log odds. That of a robust fit includes the doubt about the
        unseen rows, and any other takes the error distribution to be right.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        lower, upper : float
            Both are ``survival_probability`` if that was given, or if nothing was cut. They
            are NaN if the fit has no such estimate, or no standard errors.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> ends = model.fit(cov_type="nonrobust").survival_probability_interval()
        >>> [round(end, 2) for end in ends]
        [0.81, 0.92]
        """
        messages.check_alpha(alpha)
        share, reach = self.survival_probability, self._survival_error
        if not reach:
            return share, share
        reach *= self._reference.isf(alpha / 2)
        lower, upper = special.expit(special.logit(share) + np.array([-reach, reach]))
        return float(lower), float(upper)
