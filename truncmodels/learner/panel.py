"""What stands in for the fixed effects while the set is learned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample, group_means


def with_effects(sample: Sample, model: Parameterization) -> tuple[Sample, Parameterization]:
    """The rows with one more regressor: the mean residual of the others in each one's group.

    Without it, groups in tiers would leave a gap. A row's own residual would explain its error.
    """
    groups = np.unique(np.asarray(sample.panel), return_inverse=True)[1]
    rows, counts = (
        sample.regressors,
        np.ones(len(sample)) if sample.counts is None else sample.counts,
    )
    both = np.vstack([rows.design, sample.response - model.ols_fitted(rows)])
    within = both - group_means(both, counts, groups)[:, groups]
    gram = (within * counts) @ within.T
    residuals = (
        both[-1] - np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-10)[0] @ both[:-1]
    )
    others = np.maximum(np.bincount(groups, counts)[groups] - 1, 1)
    effects = (np.bincount(groups, counts * residuals)[groups] - residuals) / others
    effects -= rows.design @ effects / len(sample) @ rows.design
    design = np.vstack([rows.design, effects / (effects.std() or 1)])
    wider = replace(
        sample, regressors=replace(rows, design=design), orthonormal=False, panel=None
    )
    zeros = np.zeros(len(design))
    return wider, model.recentred(wider, Basis(zeros, zeros, np.eye(len(design))))
