"""What every part of a results class works from."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.predictor import WHICH, WHICH_CENSORED


class UnavailableError(ValueError, AttributeError):
    """Also an ``AttributeError``, so that other packages can probe with ``hasattr``."""


def need_effects(spec: ModelSpec, what: str) -> None:
    """Raise if the model has fixed effects, since they are not estimated."""
    if spec.absorbed:
        raise UnavailableError(
            f"{what} needs each group's fixed effect, and absorb does not estimate those. With "
            "many rows in every group, put C(group) in the formula instead."
        )


def parameterization_of(spec: ModelSpec, origin: Array, unit: float) -> Parameterization:
    """Working parameters measured from some coefficients, without looking at the data."""
    scale_origin = None if spec.scale_basis is None else np.zeros(len(spec.scale_basis))
    whitened = spec.basis.to_whitened() @ origin
    return Parameterization(
        spec.errors,
        spec.basis,
        whitened,
        unit,
        False,
        spec.scale_basis,
        scale_origin,
        select_basis=spec.select_basis,
    )


def check_which(spec: ModelSpec, which: str) -> str:
    """The name in words of a prediction, if the model has it."""
    choices = WHICH_CENSORED if spec.row_kinds else WHICH
    messages.check_choice("which", which, choices)
    if spec.row_kinds and spec.caps is None and which != "linear":
        raise ValueError(
            f"which={which!r} needs every row's censoring limits, and flags or intervals do "
            "not give them. Use which='linear', or fit Tobit with left= or right=."
        )
    return choices[which]


class ResultsCore:
    """A fit's specification and estimates, and the working parameters that follow from them.

    They are derived from the user's scale alone, so loaded results give the same digits.
    """

    use_t: bool
    df_resid_inference: float

    def _adopt(self, spec: ModelSpec, fit: FitResult) -> None:
        self._spec, self._fit = spec, fit
        parameterization = parameterization_of(spec, fit.ols_params, fit.unit)
        self._parameterization = (
            parameterization.coefficients_only()
            if fit.llf is None and not spec.absorbed
            else parameterization.estimating(fit.learned.soft)
        )
        with np.errstate(all="ignore"):  # The parameters of a fit that ran away may overflow.
            self._working_params = self._parameterization.from_params(fit.params)
            self._to_working = self._parameterization.inverse_jacobian(fit.params)[0]
            root = self._to_working @ fit.covariance.root
            self._working_cov = root @ root.T
        for cached in ("_used", "_objective"):
            self.__dict__.pop(cached, None)

    @cached_property
    def _used(self) -> ModelSpec:
        """The specification without the rows that were set aside."""
        return self._spec.take(self._fit.learned.kept(len(self._spec.rows().sample)))

    @cached_property
    def _objective(self) -> Objective:
        sample = self._used.rows().sample
        return Objective(
            sample.within(self._fit.learned.support(sample.support)), self._parameterization
        )

    def _response_model(self, what: str) -> tuple[Objective, Array, Array | None]:
        """The likelihood to check, its working parameters and clusters.

        For a hurdle that is the second part, on the rows that passed.
        """
        objective, groups = self._likelihood(what), self._fit.groups
        sample, parameterization = objective.sample, self._parameterization
        if not parameterization.k_select:
            return objective, self._working_params, groups
        second = Objective(sample.uncensored(), replace(parameterization, select_basis=None))
        groups = (
            None if groups is None else np.unique(groups[sample.exact], return_inverse=True)[1]
        )
        return second, self._working_params[: parameterization.k_model], groups

    def _for_every_row(self, values: Array) -> Array:
        """Values for the rows used, with NaN for those set aside."""
        rows = len(self._spec.rows().sample)
        found, kept = np.full(rows, np.nan), self._fit.learned.kept(rows)
        found[slice(None) if kept is None else kept] = values
        return found

    def _need_likelihood(self, what: str) -> None:
        need_effects(self._spec, what)
        if self._fit.llf is None:
            raise UnavailableError(
                f"{what} needs a likelihood, and method={self._fit.method!r} has none."
            )

    def _likelihood(self, what: str) -> Objective:
        self._need_likelihood(what)
        return self._objective

    @property
    def _reference(self) -> Any:
        """The distribution of an estimate's error over its standard error."""
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm()
