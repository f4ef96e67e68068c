"""What every part of a results class works from."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.postestimation.fit_result import FitResult


class NoLikelihoodError(ValueError, AttributeError):
    """Also an ``AttributeError``, so that other packages can probe with ``hasattr``."""


class ResultsCore:
    """A fit's specification and estimates, and the working parameters that follow from them.

    They are derived from the user's scale alone, so loaded results give the same digits.
    """

    use_t: bool
    df_resid_inference: float

    def _adopt(self, spec: ModelSpec, fit: FitResult) -> None:
        self._spec, self._fit = spec, fit
        origin = spec.basis.to_whitened() @ fit.ols_params
        scale_origin = None if spec.scale_basis is None else np.zeros(len(spec.scale_basis))
        parameterization = Parameterization(
            spec.errors, spec.basis, origin, fit.unit, False, spec.scale_basis, scale_origin
        )
        self._parameterization = (
            parameterization.coefficients_only()
            if fit.llf is None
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

    def _for_every_row(self, values: Array) -> Array:
        """Values for the rows used, with NaN for those set aside."""
        rows = len(self._spec.rows().sample)
        found, kept = np.full(rows, np.nan), self._fit.learned.kept(rows)
        found[slice(None) if kept is None else kept] = values
        return found

    def _need_likelihood(self, what: str) -> None:
        if self._fit.llf is None:
            raise NoLikelihoodError(
                f"{what} needs a likelihood, and method={self._fit.method!r} has none."
            )

    def _likelihood(self, what: str) -> Objective:
        self._need_likelihood(what)
        return self._objective

    @property
    def _reference(self) -> Any:
        """The distribution of an estimate's error over its standard error."""
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm()
