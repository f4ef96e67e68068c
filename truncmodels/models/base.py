"""What the model classes share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from truncmodels import messages
from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.covariance.parallel import single_blas_thread
from truncmodels.data import build, validation
from truncmodels.data.new_rows import read_rows
from truncmodels.data.options import FIT_KEYWORDS, KEYWORDS, Options, where_keywords_go
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.learning import LearnedSet, learn_set
from truncmodels.exceptions import warn
from truncmodels.likelihood.derivatives import Derivatives
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.models import fitting
from truncmodels.models.fit_options import FitOptions, checked_params
from truncmodels.models.progress import Progress
from truncmodels.persistence import saving
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.predictor import Predictor
from truncmodels.results import upstream
from truncmodels.results.core import check_which, need_effects, parameterization_of

Model = TypeVar("Model", bound="RegressionModel")


class RegressionModel(LikelihoodModel):
    """A specification, the set learned for it, and its likelihood.

    A subclass names its kind and results, and documents its constructor and ``fit``.
    """

    _kind: ClassVar[str]
    _results_class: ClassVar[type]
    _wrapper_class: ClassVar[type]

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            saving.register(cls._kind, cls._assemble)

    def _from_arrays(self, endog: Any, exog: Any, arguments: Mapping[str, Any]) -> None:
        """Initialise from the local variables of a subclass's constructor."""
        given = {k: v for k, v in arguments.items() if k in KEYWORDS[self._kind]}
        with single_blas_thread():
            options = Options.read(self._kind, given | arguments["unknown"])
            self._attach(*build.from_arrays(endog, exog, options))

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        eval_env: int | patsy.EvalEnvironment | None = 0,
        **options: Any,
    ) -> Model:
        """Make a model from a patsy formula. A formula is Python code and is run.

        Parameters
        ----------
        formula : str
            Such as ``"np.log(wage) ~ educ + C(region)"``.
        data : DataFrame or dict
            A pandas or polars table. It is never changed.
        subset : array_like, optional
            The rows to use, as a boolean mask or as index labels.
        eval_env : int or EvalEnvironment
            Where other names are looked up: 0 is the caller, 1 its caller, -1 nowhere.
        **options
            Those of the model's class.

        Returns
        -------
        model
            Ready to ``fit``.
        """
        scope: Any = {}
        if eval_env != -1:
            scope = patsy.EvalEnvironment.capture(eval_env or 0, reference=1).namespace
        checked = Options.read(cls._kind, options)
        with single_blas_thread():
            return cls._of(*build.from_formula(formula, data, subset, scope, checked))

    @classmethod
    def _of(cls: type[Model], spec: ModelSpec, *details: Any) -> Model:
        model = cls.__new__(cls)
        model._attach(spec, *details)
        return model

    def _attach(
        self,
        spec: ModelSpec,
        exog: Array | None = None,
        learned: LearnedSet | None = None,
        size: int | None = None,
    ) -> None:
        self._spec, self._learned, self._size = spec, learned, size
        errors = spec.errors
        if spec.data is None:
            self._parameterization = parameterization_of(
                spec, np.zeros(len(spec.names)), errors.sigma or 1.0
            )
        else:
            sample, bases = spec.data.sample, (spec.basis, spec.scale_basis, spec.select_basis)
            self._parameterization = Parameterization.around_ols(sample, errors, *bases)
            if not errors.known_scale:
                validation.check_noise(
                    sample.response, spec.response_name, self._parameterization.unit
                )
        upstream.initialize_model(self, spec, exog, size)
        self.nobs = spec.nobs
        self.df_model = float(len(spec.names) - self.k_constant)
        self.df_resid = spec.nobs - len(self.data.param_names) - spec.absorbed

    @classmethod
    def _assemble(cls, what: str, spec: ModelSpec, found: Any) -> Any:
        """A loaded "model" with its set, or "results" or their "wrapper" with their fit."""
        if what == "model":
            return cls._of(spec, None, found)
        model = cls._of(spec, None, found.learned, _size(spec, found))
        results = cls._results_class(model, spec, found)
        return cls._wrapper_class(results) if what == "wrapper" else results

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("model", self._spec, self._learned)

    def __copy__(self: Model) -> Model:
        return self._of(self._spec, self.exog, self._learned, self._size)

    def __deepcopy__(self: Model, memo: dict[int, Any]) -> Model:
        # The specification never changes, so copies share it and the data's other columns.
        return self.__copy__()

    def _learn(self, progress: ProgressCallback = no_progress) -> LearnedSet:
        """The set, learned once: it depends on the data and options alone."""
        if self._learned is None:
            sample = self._spec.rows().sample
            with single_blas_thread():
                self._learned = learn_set(
                    sample, self._parameterization, self._spec.search, progress
                )
        return self._learned

    def _run_fit(self, arguments: Mapping[str, Any]) -> Any:
        """Fit with the local variables of a subclass's ``fit``."""
        messages.check_keywords(
            "fit",
            arguments["unknown"],
            [k for k in FIT_KEYWORDS if k in arguments],
            where_keywords_go(self._kind),
        )
        spec = self._spec
        with Progress(arguments["progress"]) as progress, single_blas_thread():
            options = FitOptions.read(spec, self._parameterization, arguments, progress)
            own_set = options.estimator.own_set(options.problem)
            fit, warnings = fitting.run(spec, options, own_set or self._learn(progress))
        for text, category in warnings:
            warn(text, category)
        if arguments["disp"]:
            outcome = "Converged" if fit.converged else "Did not converge"
            print(outcome + ("." if fit.llf is None else f": log-likelihood {fit.llf:.4f}."))
        model, size = self, _size(spec, fit)
        other_set = own_set is not None or fit.learned.soft or self._learn().soft
        if other_set or size != self._size:
            # statsmodels reads the parameters' names, and users the set, from res.model.
            model = self._of(spec, self.exog, fit.learned, size)
        return self._wrapper_class(self._results_class(model, spec, fit))

    @property
    def _order(self) -> Array:
        return self._spec.order(self._parameterization.size)

    def _derivatives(self, params: ArrayLike) -> Derivatives:
        need_effects(self._spec, "The likelihood")
        sample, learned = self._spec.rows().sample, self._learn()
        sample, kept = sample.within(learned.support(sample.support)), learned.kept(len(sample))
        sample = sample if kept is None else sample.take(kept)
        checked = checked_params(self._spec, self._parameterization, params)
        return Derivatives(Objective(sample, self._parameterization.in_logs()), checked)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Each row's weighted log-likelihood, on the given or learned set.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.

        Returns
        -------
        ndarray
            One value for each row, without any that were set aside as strays.
        """
        return self._derivatives(params).loglikeobs()

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.

        Returns
        -------
        float
            The sum of ``loglikeobs``.
        """
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: ArrayLike) -> Array:
        """Each row's weighted score.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.

        Returns
        -------
        ndarray
            Shaped (rows, parameters).
        """
        return self._derivatives(params).score_obs()[:, self._order]

    def score(self, params: ArrayLike) -> Array:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.

        Returns
        -------
        ndarray
            One value for each parameter.
        """
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: ArrayLike) -> Array:
        """The second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.

        Returns
        -------
        ndarray
            Shaped (parameters, parameters).
        """
        return self._derivatives(params).hessian()[np.ix_(self._order, self._order)]

    def information(self, params: ArrayLike) -> Array:
        """The observed information.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.

        Returns
        -------
        ndarray
            Minus the Hessian.
        """
        return -self.hessian(params)

    def predict(
        self, params: ArrayLike, exog: Any = None, which: str = "linear", **per_row: Any
    ) -> Array:
        """Predict at any parameters, from a design matrix.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.
        exog : array_like, optional
            The regressors. Default: the fitted rows.
        which, **per_row
            As in the results' ``predict``.

        Returns
        -------
        ndarray
            One prediction for each row.
        """
        need_effects(self._spec, "A prediction")
        check_which(self._spec, which)
        spec, parameterization, whole = self._spec, self._parameterization, which != "linear"
        if not whole and np.shape(params) == (parameterization.k_location,):
            parameterization = parameterization.coefficients_only()
        working_params = parameterization.from_params(
            checked_params(spec, parameterization, params)
        )
        complete = self._learn().support
        rows = read_rows(
            spec, complete, exog, per_row, transform=False, limited=whole, scaled=whole
        )
        return Predictor(parameterization, working_params, which).value(rows.regressors)


def _size(spec: ModelSpec, fit: FitResult) -> int | None:
    """The number of parameters, if a method has fewer than the likelihood."""
    return fit.k_shown if fit.k_shown < len(spec.param_names) else None
