"""What one search is given."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array, ProgressCallback
from truncmodels.learner.counts.spacings import Spacings
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample, group_means
from truncmodels.likelihood.support import SetSearch


class Task(NamedTuple):
    """Some rows, the user's model of them, and what to look for."""

    sample: Sample
    model: Parameterization
    search: SetSearch
    progress: ProgressCallback

    def on(self, rows: Array | None) -> Task:
        """The same for some of the rows; None is all."""
        sample = self.sample if rows is None else self.sample.take(rows)
        return self._replace(sample=sample, model=self.model.recentred(sample))

    def spacings(self) -> Spacings:
        """The distinct responses."""
        return Spacings.of(self.sample.response, self.sample.counts).denoised()

    def with_effects(self) -> Task:
        """In a panel, the mean residual of the others in a row's group is one more regressor.

        It stands in for the group's effect. Without it, groups in tiers would leave a gap.
        """
        sample, rows = self.sample, self.sample.regressors
        if sample.panel is None or not self.search:
            return self
        groups = np.unique(sample.panel, return_inverse=True)[1]
        counts = np.ones(len(sample)) if sample.counts is None else sample.counts
        both = np.vstack([rows.design, sample.response - self.model.ols_fitted(rows)])
        within = both - group_means(both, counts, groups)[:, groups]
        gram = (within * counts) @ within.T
        residuals = both[-1] - gram[-1, :-1] @ np.linalg.pinv(gram[:-1, :-1], 1e-10) @ both[:-1]
        effects = np.bincount(groups, counts * residuals)[groups] - residuals
        effects /= np.maximum(np.bincount(groups, counts)[groups] - 1, 1)
        sample, model = self.model.widened(replace(sample, panel=None), effects[None])
        return self._replace(sample=sample, model=model)
