"""The model class."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from truncmodels._typing import Array, Tick, no_tick
from truncmodels.design import build, messages
from truncmodels.design.design import Design
from truncmodels.design.new_rows import NewRows, read_rows
from truncmodels.design.options import FIT_KEYWORDS, WHERE_KEYWORDS_GO, Options
from truncmodels.estimation.learning import LearnedSet, learn_set
from truncmodels.estimation.newton import MAX_ITERATIONS
from truncmodels.exceptions import warn
from truncmodels.face import fit_options, fitting, saving, upstream
from truncmodels.face.derivatives import Derivatives
from truncmodels.face.progress import Progress
from truncmodels.inference.parallel import single_blas_thread
from truncmodels.inference.prediction import WHICH, Predictor
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.results import TruncatedOLSResults, TruncatedOLSResultsWrapper


class TruncatedOLS(LikelihoodModel):
    """Linear regression on a sample seen only where the response is in a set.

    The model is ``y = x'beta + offset + sigma * error``, and a row is observed only
    if ``y`` lies in the survival set S. Its log-likelihood is
    ``log f((y - x'beta) / sigma) - log sigma - log P(y in S | x)``.

    A per-row option takes an array with one value for each row passed, a Series
    (aligned by index) or, with a formula, a column name.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The regressors. No constant is added.
    left, right : float or per-row, optional
        Known limits. Rows on a limit count as inside; a side not given is open.
    survival_set : SurvivalSet or list of pairs, optional
        A known union of intervals.
    learn : list of {"left", "right", "gaps"}, optional
        What to look for. Default: all three if no limit or set is given, else none.
    max_intervals : int, optional
        An upper bound on the number of intervals in a learned set.
    rounding : "auto", float or None
        The step the response is recorded in. ``"auto"`` detects it for learning and
        leaves known limits as typed; a number also moves known limits to the edge of
        the last recorded cell; None places learned ends as for exact values.
    sigma : float, optional
        Fixes the error scale. Default: estimated.
    drop_outside : bool
        If False, a row outside a known set is an error. If True, only rows strictly
        inside are kept, as in Stata, and the summary counts the others.
    freq_weights : per-row, optional
        How many identical observations each row stands for.
    sample_weights : per-row, optional
        Inverse sampling probabilities. They allow only robust covariances.
    offset : per-row, optional
        Added to the linear prediction with a coefficient of one.
    dist : {"normal", "logistic", "t"}
        The error distribution. For the last two, sigma is the scale parameter and
        not the standard deviation.
    df : float, optional
        The degrees of freedom for ``dist="t"``. Default: estimated.
    scale_formula : str, optional
        The regressors of log sigma, as in ``"~ gender"``; for ``from_formula``.
    exog_scale : array_like, optional
        The same as a matrix. No constant is added.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    """

    _design: Design
    _learned: LearnedSet | None

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        left: Any = None,
        right: Any = None,
        survival_set: SurvivalSet | Iterable[Any] | None = None,
        learn: Iterable[str] | None = None,
        max_intervals: int | None = None,
        rounding: float | str | None = "auto",
        sigma: float | None = None,
        drop_outside: bool = False,
        freq_weights: Any = None,
        sample_weights: Any = None,
        offset: Any = None,
        dist: str = "normal",
        df: float | None = None,
        scale_formula: str | None = None,
        exog_scale: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        given = {k: v for k, v in locals().items() if k in Options.__dataclass_fields__}
        with single_blas_thread():
            self._attach(*build.from_arrays(endog, exog, Options.read(given | unknown)))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        eval_env: int | patsy.EvalEnvironment | None = 0,
        **options: Any,
    ) -> TruncatedOLS:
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
            Those of ``TruncatedOLS``.
        """
        scope: Any = {}
        if eval_env != -1:
            scope = patsy.EvalEnvironment.capture(eval_env or 0, reference=1).namespace
        checked = Options.read(options)
        with single_blas_thread():
            return cls._from_design(*build.from_formula(formula, data, subset, scope, checked))

    @classmethod
    def _from_design(
        cls, design: Design, exog: Array | None = None, learned: LearnedSet | None = None
    ) -> TruncatedOLS:
        model = cls.__new__(cls)
        model._attach(design, exog, learned)
        return model

    def _attach(
        self, design: Design, exog: Array | None, learned: LearnedSet | None = None
    ) -> None:
        self._design, self._learned = design, learned
        upstream.initialize_model(self, design, exog)
        self.nobs = design.nobs
        self.df_model = float(len(design.names) - self.k_constant)
        self.df_resid = design.nobs - design.chart.size

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("model", design=self._design, learned=self._learned)

    def __copy__(self) -> TruncatedOLS:
        return self._from_design(self._design, self.exog, self._learned)

    def __deepcopy__(self, memo: dict[int, Any]) -> TruncatedOLS:
        # A design never changes, so copies share it, and with it the data's other columns.
        return self.__copy__()

    def _learn(self, tick: Tick = no_tick) -> LearnedSet:
        """The set, learned once: it depends on the data and options alone."""
        if self._learned is None:
            design = self._design
            with single_blas_thread():
                self._learned = learn_set(
                    design.rows().sample, design.chart, design.search, tick
                )
        return self._learned

    def _objective(self) -> Objective:
        sample = self._design.rows().sample
        return Objective(sample.on(self._learn().survival_set), self._design.chart)

    def _rows(self, exog: Any, per_row: Mapping[str, Any], **how: bool) -> NewRows:
        return read_rows(self._design, self._learn().survival_set, exog, per_row, **how)

    def _derivatives(self, params: ArrayLike) -> Derivatives:
        return Derivatives(self._objective(), fit_options.checked_params(self._design, params))

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Each row's weighted log-likelihood, on the given or learned set."""
        return self._derivatives(params).loglikeobs()

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood."""
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: ArrayLike) -> Array:
        """Each row's weighted score, as (rows, params)."""
        return self._derivatives(params).score_obs()

    def score(self, params: ArrayLike) -> Array:
        """The gradient of the log-likelihood."""
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: ArrayLike) -> Array:
        """The Hessian of the log-likelihood."""
        return self._derivatives(params).hessian()

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    def predict(
        self, params: ArrayLike, exog: Any = None, which: str = "linear", **per_row: Any
    ) -> Array:
        """Predict at any parameters from a design matrix; see the results' ``predict``."""
        messages.check_choice("which", which, WHICH)
        chart = self._design.chart
        point = chart.from_params(fit_options.checked_params(self._design, params))
        whole = which != "linear"
        rows = self._rows(exog, per_row, transform=False, limited=whole, scaled=whole)
        return Predictor(chart, point, which).value(rows.regressors)

    def fit(
        self,
        method: str = "psgd",
        *,
        cov_type: str = "bootstrap",
        cov_kwds: Mapping[str, Any] | None = None,
        seed: Any = 0,
        n_jobs: int = 1,
        progress: bool | str = "auto",
        start_params: ArrayLike | None = None,
        maxiter: int = MAX_ITERATIONS,
        disp: bool = False,
        use_t: bool | None = None,
        method_kwds: Mapping[str, Any] | None = None,
        **unknown: Any,
    ) -> TruncatedOLSResultsWrapper:
        """Learn the survival set, maximise the likelihood and find standard errors.

        Parameters
        ----------
        method : {"psgd", "newton", "paper"}
            ``"psgd"`` runs projected SGD from OLS and then Newton steps to the exact
            maximum; ``"newton"`` skips the stochastic phase. ``"paper"`` is the
            published algorithm, and needs ``sigma`` and, to learn, ``max_intervals``.
        cov_type : str
            ``"bootstrap"``, ``"nonrobust"``, ``"opg"``, ``"HC0"``, ``"HC1"``,
            ``"cluster"`` or ``"jackknife"``.
        cov_kwds : dict, optional
            ``groups`` (per-row) for ``"cluster"``, ``"bootstrap"`` and
            ``"jackknife"``. For the bootstrap also ``reps`` (499) and ``kind``:
            ``"pairs"``, or ``"parametric"``, which learns the set again each time.
        seed : int or Generator
            Source of all random numbers. The global state is not touched.
        n_jobs : int
            Workers for the replicates; -1 for all. The digits do not depend on it.
        progress : bool or "auto"
            Whether to show a progress bar; ``"auto"`` does after two seconds.
        start_params : array_like, optional
            Replaces the warm start.
        maxiter : int
            The most Newton steps.
        disp : bool
            Whether to print the outcome.
        use_t : bool, optional
            Whether tests use the t distribution instead of the normal. By default
            they do only for the bootstrap and jackknife with ``groups``.
        method_kwds : dict, optional
            For ``"paper"``: ``n_gaps``, ``radius``, ``kappa``, ``steps``, ``runs``,
            ``batch_size`` and ``accuracy``.

        Returns
        -------
        TruncatedOLSResults
            Wrapped, so that it gives pandas objects for pandas input.
        """
        messages.check_keywords("fit", unknown, FIT_KEYWORDS, WHERE_KEYWORDS_GO)
        design = self._design
        settings = fit_options.settings(
            design, method, method_kwds, cov_type, cov_kwds,
            start_params, maxiter, seed, n_jobs, use_t,
        )  # fmt: skip
        with Progress(progress) as tick, single_blas_thread():
            record, notes = fitting.run(design, settings, self._learn, tick)
        for text, category in notes:
            warn(text, category)
        if disp:
            outcome = "Converged" if record.converged else "Did not converge"
            print(f"{outcome}: log-likelihood {record.estimate.loglike:.4f}.")
        model = self
        if method == "paper" and design.search:
            model = self._from_design(design, self.exog, record.learned)
        return TruncatedOLSResultsWrapper(TruncatedOLSResults(model, record))
