"""What the model classes share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from truncmodels import messages
from truncmodels._typing import Array, ProgressCallback, Seed, no_progress
from truncmodels.covariance.parallel import single_blas_thread
from truncmodels.data import validation
from truncmodels.data.builder import Builder
from truncmodels.data.inputs import Formula, read_inputs
from truncmodels.data.new_rows import read_rows
from truncmodels.data.options import Options
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.estimators.optimisers.newton import MAX_ITERATIONS
from truncmodels.exceptions import warn
from truncmodels.learner import LearnedSet, learn_set
from truncmodels.likelihood.derivatives import Derivatives
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.models import fitting, keywords
from truncmodels.models.fit_options import FitOptions, FitRequest, checked_params
from truncmodels.notes import Note
from truncmodels.persistence import saving
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.progress import Progress
from truncmodels.results import statsmodels_compat
from truncmodels.results.prediction import Asked
from truncmodels.results.wrapper import ResultsWrapper

Model = TypeVar("Model", bound="RegressionModel")
Results = TypeVar("Results", bound=ResultsWrapper)

#: The model classes, by the name that saved files hold.
_MODELS: dict[str, type[RegressionModel]] = {}


class RegressionModel(LikelihoodModel):
    """A specification, the set learned for it, and its likelihood.

    A subclass parses its options in its constructor, names its definition and its results,
    and documents its ``fit``.
    """

    _definition_class: ClassVar[type[Definition]]
    #: The definitions that an option chooses in place of that one.
    _variants: ClassVar[tuple[type[Definition], ...]] = ()
    _wrapper_class: ClassVar[type[ResultsWrapper]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_definition_class" in vars(cls):
            _MODELS[cls._definition_class.name] = cls
            saving.register(cls._definition_class.name, cls._assemble)

    def __new__(cls, endog: Any = None, *others: Any, **options: Any) -> Any:
        if isinstance(endog, str) or "formula" in options:
            raise TypeError(
                f"{cls.__name__} takes a response and a matrix of regressors. For a formula "
                f"use {cls.__name__}.from_formula(formula, data)."
            )
        return super().__new__(cls)

    @classmethod
    def _check_keywords(cls, where: str, unknown: Iterable[str], function: Any) -> None:
        """Raise for a keyword that a function of this class does not take."""
        if unknown:
            hints = keywords.where_they_go(_MODELS, cls._definition_class.name)
            messages.check_keywords(where, unknown, keywords.of(function), hints)

    def _check_options(self, unknown: Iterable[str]) -> None:
        name = self._definition_class.name
        self._check_keywords(name, unknown, _MODELS[name].__init__)

    def _build(
        self,
        endog: Any,
        exog: Any,
        options: Options,
        definition: type[Definition] | None = None,
    ) -> None:
        """Initialise from the data, for the class's own definition or a variant of it."""
        definition = definition or self._definition_class
        called = {role: keyword for keyword, role in definition.row_options.items()}
        with single_blas_thread():
            inputs = read_inputs(definition.name, endog, exog, options, definition.remedies)
            builder = Builder(inputs, options, called)
            spec = replace(definition.read(builder), variant=definition.variant)
            self._attach(definition(spec), builder.matrices)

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
        **options : dict
            Those of the model's class.

        Returns
        -------
        model
            Ready to ``fit``.
        """
        scope: Any = {}
        if eval_env != -1:
            scope = patsy.EvalEnvironment.capture(eval_env or 0, reference=1).namespace
        model = cls.__new__(cls)
        constructor: Any = _MODELS[cls._definition_class.name].__init__
        constructor(model, Formula(formula, data, subset, scope), None, **options)
        return model

    @classmethod
    def _of(cls: type[Model], definition: Definition, *details: Any) -> Model:
        model = cls.__new__(cls)
        model._attach(definition, *details)
        return model

    def _attach(
        self,
        definition: Definition,
        matrices: Mapping[str, Array] | None = None,
        learned: LearnedSet | None = None,
        method: str = "newton",
    ) -> None:
        """``method`` is the one whose parameters the model names."""
        self._definition = definition
        self._spec = spec = definition.spec
        self._learned = learned
        self._method = method
        if spec.data is None:
            self._parameterization = definition.parameterization(
                (np.zeros(len(spec.names)), spec.errors.sigma or 1.0)
            )
        else:
            self._parameterization = definition.parameterization()
            if not spec.errors.known_scale:
                validation.check_noise(
                    spec.data.sample.response, spec.response_name, self._parameterization.unit
                )
        self._layout = definition.layout(self._parameterization)
        self._matrices = matrices
        statsmodels_compat.initialize_model(
            self, spec, matrices, definition.layout(self._reported(method))
        )
        self.nobs = spec.nobs
        self.df_model = float(len(spec.names) - spec.basis.has_constant)
        self.df_resid = spec.nobs - self._reported(method).size - definition.removed_parameters

    @property
    def exog_names(self) -> list[str]:
        """The names of ``params``. As in statsmodels, ``exog`` has the first of them."""
        return self.data.param_names

    def _get_init_kwds(self) -> dict[str, Any]:
        raise ValueError(
            "This tool rebuilds the model from arrays, which would lose the limits and other "
            f"options of {self._definition.name}. Refit with from_formula in your own loop."
        )

    def _reported(self, method: str) -> Parameterization:
        return self._definition.methods[method].reported(self._parameterization, None)

    @classmethod
    def _assemble(cls, what: str, spec: ModelSpec, content: Any) -> Any:
        """A loaded "model" with its set, or "results" or their "wrapper" with their fit."""
        variants = {each.variant: each for each in (cls._definition_class, *cls._variants)}
        definition = variants[spec.variant](spec)
        if what == "model":
            return cls._of(definition, None, content)
        wrapper = cls._of(definition, None, content.learned, content.method)._results(content)
        return wrapper if what == "wrapper" else wrapper._results

    def _results(self, fit: FitResult) -> Any:
        return self._wrapper_class(self._wrapper_class._wraps(self, self._definition, fit))

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce(self._definition.name, "model", self._spec, self._learned)

    def __copy__(self: Model) -> Model:
        return self._of(self._definition, self._matrices, self._learned, self._method)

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

    def _run_fit(self, request: FitRequest, unknown: Iterable[str]) -> Any:
        self._check_keywords("fit", unknown, _MODELS[self._definition.name].fit)
        definition = self._definition
        # Trial steps overflow now and then. What matters is checked, and said in our own words.
        with (
            Progress(request.progress) as progress,
            single_blas_thread(),
            np.errstate(all="ignore"),
        ):
            options = FitOptions.read(definition, self._parameterization, request, progress)
            own_set = options.estimator.own_set(options.problem)
            fit, warnings = fitting.run(definition, options, own_set or self._learn(progress))
        if (limit := self._in_the_limit(fit, request)) is not None:
            return limit
        for warning, category in warnings:
            warn(str(warning), category)
        if request.disp:
            outcome = "Converged" if fit.converged else "Did not converge"
            print(outcome + ("." if fit.llf is None else f": log-likelihood {fit.llf:.4f}."))
        other_set = own_set is not None or fit.learned.soft or self._learn().soft
        if other_set or self._reported(fit.method).size != self._reported(self._method).size:
            # statsmodels reads the parameters' names, and users the set, from res.model.
            return self._of(definition, self._matrices, fit.learned, fit.method)._results(fit)
        return self._results(fit)

    def _refit(self, like: FitResult, method: str, checked: bool) -> Any:
        """A quiet fit by another method, on a fit's set and with its kind of covariance."""
        definition = self._definition
        options = FitOptions.like(definition, self._parameterization, like, method)
        with single_blas_thread(), np.errstate(all="ignore"):
            fit = fitting.run(definition, options, like.learned, checked)[0]
        return self._of(definition, self._matrices, fit.learned, method)._results(fit)

    def _in_the_limit(self, fit: FitResult, request: FitRequest) -> Any:
        """The normal fit, if the errors' shape has run to where they are normal."""
        parameterization = self._parameterization
        if fit.converged or (bound := parameterization.bound) is None:
            return None
        shape = parameterization.ancillary.get(bound.position)
        if shape is None or fit.params[bound.position] < 0.999 / bound.value:
            return None
        errors = replace(self._spec.errors, dist="normal")
        definition = type(self._definition)(replace(self._spec, errors=errors))
        normal = self._of(definition, self._matrices, self._learned)
        results = normal._run_fit(replace(request, start_params=None), ())
        note = Note(
            f"The tails are no heavier than normal ones, so {shape.name} is infinite. This is "
            f"the normal fit, which is the limit of dist={self._spec.errors.dist!r}."
        )
        return results.model._results(replace(results._fit, notes=(note, *results._fit.notes)))

    def _derivatives(self, params: ArrayLike) -> Derivatives:
        self._definition.need("levels", "The likelihood")
        self._definition.need("errors", "The likelihood")
        sample = self._spec.rows().sample
        learned = self._learn()
        sample = sample.within(learned.support(sample.regressors))
        kept = learned.kept(len(sample))
        sample = sample if kept is None else sample.take(kept)
        checked = checked_params(self._definition, self._parameterization, params)
        objective = self._definition.objective(sample, self._parameterization.with_log_sigma())
        return Derivatives(objective, checked)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Each row's weighted log-likelihood, on the given or learned set.

        Parameters
        ----------
        params : array_like
            In the order of the results' ``params``.

        Returns
        -------
        ndarray
            One value for each row, without any that were set aside as outliers.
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
        return self._derivatives(params).score_obs()[:, self._layout.order]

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
        return self._derivatives(params).hessian()[
            np.ix_(self._layout.order, self._layout.order)
        ]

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
        which : str
            What is predicted, such as ``"linear"``, ``"mean"`` or ``"prob"``. See ``predict``.
        **per_row : float, str or array_like
            Other limits, and what new rows need of the per-row options. See ``predict``.

        Returns
        -------
        ndarray
            One prediction for each row.
        """
        self._definition.need("levels", "A prediction")
        definition = self._definition
        statsmodels_compat.warn_if_misread(self._spec, definition.remedies.get("linear", ""))
        whole = which != "linear"
        asked = Asked(which, per_row.pop("q", None)).with_limits(definition, per_row)
        if whole:
            definition.need("errors", f"which={which!r}")
        quantity = asked.quantity(definition)
        choices = [self._parameterization, self._reported(self._method)]
        choices += [] if whole else [self._parameterization.coefficients_only()]
        usable = (
            p for p in choices if np.shape(params) == (p.size,) and (p.k_scale or not whole)
        )
        parameterization = next(usable, self._parameterization)
        working_params = parameterization.from_params(
            checked_params(definition, parameterization, params)
        )
        rows = read_rows(
            self._spec,
            definition.row_options,
            self._learn().support,
            exog,
            per_row,
            transform=False,
            limited=whole,
            scaled=whole,
            unused=quantity.unused,
        )
        model = FittedModel(parameterization, working_params, np.empty(0))
        return Predictor(model, quantity, asked.transformation(definition)).value(
            asked.within(rows.regressors, rows.numbers, self._spec)
        )


class MaximumLikelihoodModel(RegressionModel, Generic[Results]):
    """A model whose ``fit`` is plain maximum likelihood, as in Stata."""

    def fit(
        self,
        method: str = "psgd",
        *,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        seed: Seed = 0,
        n_jobs: int = 1,
        progress: bool | str = "auto",
        start_params: ArrayLike | None = None,
        maxiter: int = MAX_ITERATIONS,
        disp: bool = False,
        use_t: bool | None = None,
        **unknown: Any,
    ) -> Results:
        """Maximise the likelihood and find standard errors.

        Parameters
        ----------
        method : {"psgd", "newton"}
            Whether stochastic steps come before the Newton ones. The maximum is the same.
        cov_type : str, optional
            Any that ``TruncatedOLS.fit`` takes. Default: ``"nonrobust"``, the observed
            information, as in Stata; with ``sample_weights``, ``"HC1"``.
        cov_kwds : dict, optional
            The covariance's options, such as ``groups`` and ``reps``. See ``TruncatedOLS.fit``.
        seed : int or Generator
            Source of all random numbers.
        n_jobs : int
            Workers for the bootstrap or the jackknife; -1 for all.
        progress : bool or "auto"
            Whether to show a progress bar; ``"auto"`` does after two seconds.
        start_params : array_like, optional
            Where the search starts, in the order of ``params``.
        maxiter : int
            The most Newton steps.
        disp : bool
            Whether to print the outcome.
        use_t : bool, optional
            Whether tests use the t distribution. By default they do only when clusters are
            resampled.

        Returns
        -------
        results
            Wrapped, so that it gives pandas objects for pandas input.
        """
        return self._run_fit(
            FitRequest(
                method=method,
                cov_type=cov_type,
                cov_kwds=cov_kwds,
                seed=seed,
                n_jobs=n_jobs,
                progress=progress,
                start_params=start_params,
                maxiter=maxiter,
                disp=disp,
                use_t=use_t,
            ),
            unknown,
        )
