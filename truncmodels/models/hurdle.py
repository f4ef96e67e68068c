"""Cragg's model: a probit for passing a limit, and a truncated regression beyond it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from truncmodels import messages
from truncmodels._typing import Array, PerRow, Values
from truncmodels.checks import row_limits
from truncmodels.checks.logs import better_in_logs
from truncmodels.data.bounds import check_categories
from truncmodels.data.builder import Builder
from truncmodels.data.censoring import read_censored
from truncmodels.data.options import EquationOption, Options, Truncation
from truncmodels.data.spec import ModelSpec, categories
from truncmodels.definition import Definition, Feature
from truncmodels.estimators.optimisers.newton import maximize
from truncmodels.estimators.optimisers.warm_start import warm_start
from truncmodels.likelihood import responses
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.probit import SELECT, probit_terms
from truncmodels.likelihood.responses import censor
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import take
from truncmodels.likelihood.transformation import LOG_ZERO
from truncmodels.likelihood.truncated import Truncated
from truncmodels.models.base import MaximumLikelihoodModel
from truncmodels.models.censored import CensoredDefinition, lost_rows, with_caps
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.hypotheses import whole_wald
from truncmodels.postestimation.quantities import LINEAR, FittedRows, Quantity
from truncmodels.report.layout import number
from truncmodels.results.base import RegressionResults
from truncmodels.results.wrapper import ResultsWrapper

# The two parts' own fits are only a start, so they stop about a standard error short.
_START_TOLERANCE = 1.0
_START_ROWS = 10_000


def _without_amount(bounds: Array, rows: Array, hurdle: Values) -> Array:
    """The bounds, when all that is used of some rows is that they passed."""
    if not rows.any():
        return bounds
    return np.array([np.where(rows, hurdle, bounds[0]), np.where(rows, np.inf, bounds[1])])


class HurdleLikelihood(Objective):
    """The hurdle is each row's left cap. A row has passed unless it is censored there."""

    def row_terms(
        self, working_stack: Array, y: Array, rows: Regressors, bounds: Array | None = None
    ) -> RowTerms:
        lower, upper = np.asarray(bounds)
        passed = np.flatnonzero(lower == upper)
        own = replace(rows, others={}).take(passed).uncensored()
        amount = super().row_terms(working_stack, y[passed], own)
        index = self.parameterization.other_index(SELECT, working_stack, rows)
        with np.errstate(all="ignore"):
            passing = probit_terms(lower > -np.inf, index)
        if SELECT in rows.absent:
            for part in (passing.loglike, *passing.score, *passing.information[0]):
                part[:, rows.absent[SELECT]] = 0

        def kept(part: Array) -> Array:
            whole = np.zeros_like(index)
            for fit, values in zip(whole, part):
                fit[passed] = values
            return whole

        information = [list(map(kept, row)) for row in amount.information]
        last = [*(np.zeros_like(index) for _ in information), passing.information[0][0]]
        return RowTerms(
            kept(amount.loglike) + passing.loglike,
            [*map(kept, amount.score), *passing.score],
            [*information, last],
        )

    @staticmethod
    def law(
        parameterization: Parameterization, working_params: Array, rows: Regressors
    ) -> Truncated:
        return parameterization.distribution(working_params, rows.uncensored())

    def outcome(self, working_params: Array) -> Outcome:
        second = Objective(self.sample.uncensored(), replace(self.parameterization, others={}))
        return Outcome(
            second, working_params[: self.parameterization.k_model], self.sample.exact
        )

    def own_start(self) -> Array:
        """The normal fit of the rows that passed, and a probit with no effects."""
        some = self.sample.take(slice(None, None, 1 + len(self.sample) // _START_ROWS))
        second = replace(self, sample=some).outcome(self.parameterization.start()).objective
        if second.parameterization.is_plain_normal and second.parameterization.k_scale:
            natural = second.parameterization.plain_normal()
            solution = maximize(
                Objective(second.sample, natural),
                natural.start()[None],
                tolerance=_START_TOLERANCE,
            )
            start = natural.to_log_sigma(solution.working_stack[0])[0]
        else:
            start = warm_start(second)
        return np.pad(start, (0, self.parameterization.size - len(start)))

    def draw(self, working_params: Array, rng: np.random.Generator) -> Sample:
        rows = self.sample.regressors
        y = self.distribution(working_params).rvs(random_state=rng)
        index = self.parameterization.other_index(SELECT, working_params, rows)
        passes = (index + rng.standard_normal(len(y)) > 0) | rows.absent.get(SELECT, False)
        caps = rows.caps or (0.0, np.inf)
        y, bounds = censor(np.where(passes, y, -np.inf), *caps)
        bounds = _without_amount(bounds, passes & rows.lacking([SELECT]), caps[0])
        return replace(self.sample, response=np.where(y == LOG_ZERO, np.nan, y), bounds=bounds)

    def nesting(self, restricted: Objective) -> list[tuple[Array, Array]] | str:
        if isinstance(restricted, HurdleLikelihood):
            return super().nesting(restricted)
        # A Tobit model is the hurdle whose probit index is (x'beta - limit) / sigma.
        if not restricted.parameterization.is_plain_normal:
            return "a hurdle contains only a Tobit model with normal errors and one sigma"
        rows, tobit = self.sample.regressors, restricted.sample.regressors
        fixed = np.zeros(len(rows)) if tobit.offset is None else tobit.offset
        limit = (rows.caps or (0.0,))[0]
        return [
            (rows.others[SELECT], tobit.design),
            (rows.others[SELECT], (fixed - limit)[None]),
        ]


def _passing(rows: FittedRows) -> Array:
    return special.ndtr(rows.indices[SELECT])


def _recorded(rows: FittedRows) -> Truncated:
    index = rows.indices[SELECT]
    return rows.capped((special.ndtr(-index), special.ndtr(index), 0 * index))


def _unsmeared_amount(rows: FittedRows) -> Array:
    return np.exp(rows.loc + rows.origin)


class HurdleDefinition(CensoredDefinition):
    """Whether a row passes, and by how much, have coefficients of their own."""

    name = title = "Hurdle"
    short_name = "hurdle"
    tested_slopes = "Amount "
    likelihood = HurdleLikelihood
    quantities = {
        "linear": Quantity("the latent mean", "linear", LINEAR.formula, unused=(SELECT,)),
        "mean": Quantity.mean_of(_recorded, "the recorded mean"),
        "mean_uncensored": replace(
            CensoredDefinition.quantities["mean_uncensored"], unused=(SELECT,)
        ),
        "prob": Quantity(
            "the chance of passing the hurdle", "chance", _passing, unused=("location", "scale")
        ),
    }
    smeared = {
        "mean": Quantity(
            "the smeared mean", "level", lambda rows: _passing(rows) * _unsmeared_amount(rows)
        ),
        "mean_uncensored": Quantity(
            "the smeared mean of those that pass", "level", _unsmeared_amount, unused=(SELECT,)
        ),
    }
    checks = (*Definition.checks, lost_rows, row_limits.near_a_limit, better_in_logs)
    remedies = {
        **Definition.remedies,
        "bar": "Give the probit's regressors as select_formula='~ z'. ",
        "linear": "leaves out the chance of passing the hurdle",
        "harm of lost rows": "If those did not pass the hurdle, leaving them out biases the "
        "probit.",
        "lost rows": "Fill them with the hurdle, as in .fillna(0).",
    }
    second_line = ("mean of those that pass", "mean_uncensored")
    censored_rows = "not passing"
    row_options = {"left": "left_cap", "exog_select": "exog_select", **Definition.row_options}

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        amount = [name for name in builder.inputs.equations if name != SELECT]
        y, bounds, caps = read_censored(builder, [*amount, SELECT])
        passed = np.equal(*bounds)
        if caps is None:
            raise ValueError(
                f"{builder.response_name!r} has cells that are censored at other limits than "
                "the hurdle. Give each row's limit as left=, or use Tobit."
            )
        if passed.all():
            blanks = builder.dropped["blank"]
            raise ValueError(
                f"Every row of {builder.response_name!r} is past the hurdle, so there is no "
                "probit to fit. "
                + (
                    f"It is blank in {messages.rows(blanks)}. "
                    f"{cls.remedies['harm of lost rows']} {cls.remedies['lost rows']}"
                    if blanks
                    else "Check left=, or use TruncatedOLS. For an amount in logs, give the "
                    "response as it is and pass dist='lognormal'."
                )
            )
        # Each part keeps every row that it can use.
        in_probit = builder.having_regressors(np.ones(len(y), dtype=bool), SELECT)
        in_amount = builder.having_regressors(passed, *amount)
        if not (used := in_probit | in_amount).all():
            builder.drop(~used, "missing")
            y, bounds, passed, in_probit, in_amount = (
                take(values, used) for values in (y, bounds, passed, in_probit, in_amount)
            )
            caps = (take(caps[0], used) if np.ndim(caps[0]) else caps[0], caps[1])
        kinds = responses.kinds(bounds)
        kinds |= {"probit only": passed & ~in_amount, "amount only": ~in_probit}
        needed = {**dict.fromkeys(amount, in_amount), SELECT: in_probit}
        if builder.inputs.equations[SELECT] is builder.inputs.equations["location"]:
            del needed["location"]  # Every row that is left has those regressors.
        spec = builder.finish(
            y,
            bounds=_without_amount(bounds, kinds["probit only"], caps[0]),
            caps=caps,
            kinds=kinds,
            needed=needed,
            zeros_pass=True,
        )
        faults = {"left-censored": ~passed[in_probit], "past the hurdle": passed[in_probit]}
        check_categories(faults, categories(spec, SELECT, builder.matrices[SELECT]))
        return spec

    def chosen(self, sample: Sample) -> Array | None:
        return np.asarray(sample.bounds)[0] > -np.inf

    @property
    def lacks(self) -> Mapping[Feature, str]:
        spec = self.spec
        lacks: dict[Feature, str] = {
            **super().lacks,
            "imputation": "In a hurdle model a row that did not pass has no latent response, "
            "so there is nothing to impute. If it was censored, use Tobit.",
            "between": "between is about one latent response, and a hurdle model has none. For "
            "the rows that pass, use get_distribution().cdf.",
        }
        at_zero = "left_cap" not in spec.per_row and (spec.caps or (0,))[0] <= 0
        if spec.errors.transformation and at_zero:
            del lacks["smearing"]
            if "scale" in spec.equations or spec.errors.sigma_per_row:
                lacks["smearing"] = (
                    "smearing=True takes every row's errors to have the same distribution, and "
                    "in this model sigma varies. Leave out one."
                )
        return lacks

    def test_lines(self, fit: FitResult, statistics: Mapping[str, float]) -> list[list[str]]:
        """The Wald test of the slopes of both parts."""
        own = self.parameterization((fit.ols_params, fit.unit))
        statistic, df = whole_wald(own, fit.params, fit.covariance)
        if np.isnan(statistic):
            return []
        label, pvalue = f"Both parts, Wald chi2({df}):", special.chdtrc(df, statistic)
        return [[label, number(statistic, 2), "Prob(no slopes):", f"{pvalue:.3g}"]]

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        kinds = {"uncensored": "Passing rows:", "left-censored": "Not passing rows:"}
        counts = [(label, f"{self.spec.row_kinds[kind]:.0f}") for kind, label in kinds.items()]
        return [("Hurdle:", self._limit("left")), *counts, *self._against_null(fit, statistics)]

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        return [
            "The select: parameters are a probit for passing the hurdle. The others are for "
            "the amount, in the rows that passed. So are all the tests but that of both parts.",
            *(
                f"In the {kind}, for lack of a regressor of the other part: "
                f"{messages.rows(count)}."
                for kind in ("probit only", "amount only")
                if (count := self.spec.row_kinds.get(kind))
            ),
        ]


class HurdleResults(RegressionResults):
    """The results of ``Hurdle.fit``, with the methods of ``RegressionResults``.

    The probit's parameters come first. ``wald_chi2``, ``llr``, ``prsquared``, the diagnostics
    and ``resid_quantile`` are those of the second part.

    See Also
    --------
    Hurdle : The model.

    Examples
    --------
    >>> from truncmodels import Hurdle, datasets
    >>> res = Hurdle.from_formula("hours ~ educ + age", datasets.load_mroz()).fit()
    >>> res.get_margeff(which="prob").params.round(3).to_dict()
    {'educ': 0.04, 'age': -0.004}
    """


class HurdleResultsWrapper(ResultsWrapper, wraps=HurdleResults):
    pass


class Hurdle(MaximumLikelihoodModel[HurdleResultsWrapper]):
    """Cragg's model: a probit for passing a limit, and a truncated regression beyond it.

    The probit's parameters are named ``select:<term>`` and come first.

    An option that has a value for each row takes an array, a Series, or a column's name.

    Parameters
    ----------
    endog : array_like
        The response. A row on or below ``left`` did not pass. Such a row needs only the
        probit's regressors.
    exog : array_like
        The regressors of the second part. No constant is added.
    left : float or array_like or str
        The hurdle.
    select_formula : str, optional
        The regressors of the probit, as in ``"~ age"``. Default: those of the second part.
    exog_select : array_like, optional
        The same as a matrix.
    sigma : float or array_like or str, optional
        For the second part. The scale of the errors, if it is known.
    freq_weights : array_like or str, optional
        How many identical observations each row stands for.
    sample_weights : array_like or str, optional
        Inverse sampling probabilities. They allow only robust covariances.
    offset : array_like or str, optional
        For the second part. Added to the linear prediction with a coefficient of one.
    dist : str
        The distribution of the amount's errors, such as ``"t"`` or ``"lognormal"``. See
        ``TruncatedOLS``.
    df : float, optional
        The degrees of freedom for ``dist="t"``. Default: estimated.
    scale_formula : str, optional
        For the second part. The regressors of log sigma, as in ``"~ age"``, for heteroskedastic
        errors.
    exog_scale : array_like, optional
        The same as a matrix. No constant is added.
    missing : {"drop", "raise"}
        What to do about rows with missing values.

    See Also
    --------
    Tobit : The special case in which one set of coefficients drives both parts.

    References
    ----------
    Cragg (1971), "Some statistical models for limited dependent variables with application
    to the demand for durable goods", Econometrica 39(5).

    Examples
    --------
    >>> from truncmodels import Hurdle, Tobit, datasets
    >>> mroz, formula = datasets.load_mroz(), "hours ~ educ + age + kidslt6"
    >>> hurdle = Hurdle.from_formula(formula, mroz, left=0).fit()
    >>> tobit = Tobit.from_formula(formula, mroz, left=0).fit()
    >>> statistic, pvalue, df = hurdle.compare_lr_test(tobit)
    >>> df, pvalue < 0.01
    (4, True)
    """

    _definition_class = HurdleDefinition
    _wrapper_class = HurdleResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        left: float | PerRow | None = 0.0,
        select_formula: str | None = None,
        exog_select: ArrayLike | None = None,
        sigma: float | PerRow | None = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: PerRow | None = None,
        dist: str = "normal",
        df: float | None = None,
        scale_formula: str | None = None,
        exog_scale: ArrayLike | None = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        self._check_options(unknown)
        options = Options.parse(
            Truncation(),
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            offset=offset,
            missing=missing,
            sigma=sigma,
            dist=dist,
            df=df,
            scale_formula=scale_formula,
            exog_scale=exog_scale,
        )
        options = options.with_equation(
            SELECT, EquationOption("the probit", select_formula, exog_select)
        )
        self._build(endog, exog, with_caps(options, 0.0 if left is None else left, None))
