"""Leaks of 100%, through which every row passes. That is the edge of a leak's range."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.objective import Objective

# A leak's logit is infinite at one, so its derivatives are taken this far inside.
_INSIDE = 1e-5


def efficient_scores(
    objective: Objective, working_params: Array, positions: Collection[int]
) -> tuple[Array, Array]:
    """Each row's score in the logs of some stretches' leaks, which a fit has held at one.

    Returns the (leaks, rows) part that the fit's own parameters cannot absorb, and how far
    each of those parameters would move for a unit fall in each log, as (leaks, parameters).
    """
    sample, own = objective.sample, objective.parameterization
    soft = list(own.support(working_params, sample.regressors).soft)
    for j in positions:
        soft[j] = replace(soft[j], leak=1 - _INSIDE, estimated=(*soft[j].estimated, "leak"))
    wider = own.estimating(tuple(soft))
    at = np.append(working_params[: own.k_model], wider.start()[own.k_model :])
    freed = replace(objective, parameterization=wider)
    scores = np.hstack([freed.row_scores(at, block) for block in sample.blocks()])
    places = [own.k_model + wider.soft_parameters.index(("leak", j)) for j in positions]
    leaks, others = scores[places] / _INSIDE, np.delete(scores, places, axis=0)
    weighted = others * sample.full_weights()
    moves = np.linalg.lstsq(weighted @ others.T, weighted @ leaks.T, rcond=1e-10)[0].T
    return leaks - moves @ others, moves
