"""The model behind the predictions of a robust fit that was saved in format 2 with its data.

Such a file does not hold that model, so it is fitted again as it was then: the one with most
weight among a normal, a heteroskedastic and a flexible model. Nothing here may be retuned.
So it imports only likelihoods and their exact maxima, and has its own copy of everything else.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.estimators.base import Refitter
from truncmodels.estimators.maximum_likelihood import LikelihoodRefitter, maximum_likelihood
from truncmodels.estimators.optimisers.newton import Status, maximize
from truncmodels.estimators.robust.working_model import AddedTerms, WorkingModel
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Prior

_SOFT_PRIORS = {"lower": 0.5, "upper": 0.5, "width": 1.0, "leak": 2.0}
_CLIP, _MOST_VARIANCE_TERMS, _MOST_COPIES = 2.5, 30, 20.0


def working_model(normal: Objective, sandwich: Callable[[Refitter], Array]) -> WorkingModel:
    """From the ``normal`` likelihood of the saved rows."""
    sample, own = normal.sample, normal.parameterization
    back = np.linalg.cholesky(sample.inverse_gram())
    rows = replace(sample.regressors, design=back.T @ sample.regressors.design)
    own = replace(own, origin=np.linalg.solve(back, own.origin))
    normal = replace(normal, sample=replace(sample, regressors=rows), parameterization=own)
    terms = AddedTerms.of(normal.sample, own, _CLIP, own.k_location <= _MOST_VARIANCE_TERMS)
    if own.soft:
        soft = [_SOFT_PRIORS[name] ** -2 for name, _ in own.soft_parameters]
        prior = Prior(own.start(), np.r_[np.zeros(own.k_model), soft])
        normal = replace(normal, parameterization=replace(own, prior=prior))
    fit = _with_most_weight(normal, terms)
    terms = replace(terms, axes=back.T)
    return WorkingModel.of_narrower(
        terms, fit.parameterization, fit.working_params, sandwich(fit), _MOST_COPIES
    )


def _evidence(objective: Objective, at: Array, added: Array) -> float:
    """The log Bayes factor for the ``added`` parameters, from the score where they are zero."""
    _, (score,), (information,) = objective.evaluate(at[None])
    if not np.isfinite(information).all():
        return np.inf
    deviations = cast(Prior, objective.parameterization.prior).precision[added] ** -0.5
    rest = np.delete(np.arange(len(score)), added)
    cross = information[np.ix_(added, rest)]
    inverse = np.linalg.pinv(information[np.ix_(rest, rest)], hermitian=True)
    efficient = information[np.ix_(added, added)] - cross @ inverse @ cross.T
    values, vectors = np.linalg.eigh(efficient * np.outer(deviations, deviations))
    values, pull = np.maximum(values, 1), (deviations * score[added]) @ vectors
    return float(np.sum(pull**2 / values - np.log(values)) / 2)


def _with_most_weight(normal: Objective, terms: AddedTerms) -> Refitter:
    sample, own, plain = normal.sample, normal.parameterization, maximum_likelihood(normal)
    if own.soft and plain.converged:
        sample = sample.within(own.support(plain.working_params, sample.regressors))
    wide, k = terms(sample.regressors), own.k_location
    others = len(wide.designs["scale"]) - 2
    variance = [0.15] + [0.12 / np.sqrt(max(others - 1, 1))] * others
    shapes = [*variance, 0.3, 0.15]

    def model(width: int, dist: str, deviations: list[float], strength: float = 1) -> Objective:
        prior = Prior(np.zeros(len(deviations)), strength / np.square(deviations))
        rows = replace(sample, regressors=replace(wide, design=wide.design[:width]))
        return Objective(rows, replace(terms.parameterization(width, dist), prior=prior))

    def mode(objective: Objective, start: Array) -> tuple[Refitter, bool]:
        found = maximize(objective, start[None], tolerance=1e-6 * sample.nobs, maxiter=50)
        refitter = LikelihoodRefitter(objective, found.working_stack[0], found.information[0])
        return refitter, found.status[0] == Status.CONVERGED

    if plain.refitter is not None:
        if normal.share:
            return plain.refitter
        wider = model(k, "normal", [np.inf] * (k + 1) + variance)
        start = np.zeros(wider.parameterization.size)
        start[: own.k_model] = own.to_log_sigma(plain.working_params)[0][: own.k_model]
        odds = _evidence(wider, start, np.arange(k + 1, len(start))) - 1
        unequal, converged = mode(wider, start)
        at = np.append(np.insert(unequal.working_params, k, 0.0), [0.0, 0.0])
        if converged:
            free = model(k + 1, "shash", [*[np.inf] * k, 0.1, np.inf, *shapes])
            evidence = _evidence(free, at, np.array([k, len(at) - 2, len(at) - 1]))
            noise = np.trace(np.linalg.inv(unequal.information)[:k, :k]) / 0.25**2
            weight = special.expit(0.75 * evidence + 3.5 * np.log(noise))
            if (1 - weight) * special.expit(abs(odds)) >= weight:
                return unequal if odds > 0 else plain.refitter
    shrunk = model(k + 1, "shash", [*[0.12] * k, 0.1, 0.5, *shapes], 1 + sample.nobs / 300)
    return mode(shrunk, np.zeros(shrunk.parameterization.size))[0]
