"""Wald tests that do not depend on the parameters' units.

statsmodels finds the rank of the constraints' covariance without scaling it, so it drops a
constraint whose variance is tiny beside another's.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)
from statsmodels.tools.sm_exceptions import ValueWarning

from truncmodels._typing import Array, Values
from truncmodels.data.formula.factors import as_named
from truncmodels.data.formula.terms import Terms
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.inference import Inference
from truncmodels.postestimation.delta import Derived
from truncmodels.postestimation.joint import Joint, joint_test

_NO_ERRORS = "The fit has no standard errors, so nothing can be tested."


def constraints(r_matrix: Any, names: list[str]) -> tuple[Array, Array]:
    """The R and q of ``R params = q``, from anything that ``t_test`` takes."""
    if isinstance(r_matrix, str):
        r_matrix = as_named(r_matrix, names)
    elif isinstance(r_matrix, list) and all(isinstance(part, str) for part in r_matrix):
        r_matrix = [as_named(part, names) for part in r_matrix]
    elif isinstance(r_matrix, Mapping):
        r_matrix = {
            as_named(k, names) if isinstance(k, str) else k: v for k, v in r_matrix.items()
        }
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except patsy.PatsyError as error:
        raise ValueError(f"{error}\nThe parameters are {names}.") from None
    return constraint.coefs, constraint.constants


def term_columns(spec: ModelSpec, shown: list[str]) -> dict[str, slice]:
    """The parameters of each term; without a formula, each column is one."""
    columns = {}
    for name, equation in spec.equations.items():
        terms = equation.terms
        start = 0
        for term, width in (
            terms.widths() if terms else dict.fromkeys(equation.names, 1)
        ).items():
            if width and (first := spec.prefix(name) + equation.names[start]) in shown:
                columns[spec.prefix(name) + term] = slice(
                    shown.index(first), shown.index(first) + width
                )
            start += width
    return dict(sorted(columns.items(), key=lambda item: item[1].start))


class _LopsidedContrasts(ContrastResults):
    """Those of ``t_test``, with intervals that agree with their lopsided statistics."""

    def __init__(self, usual: ContrastResults, inference: Inference, values: Array) -> None:
        self.__dict__.update(vars(usual))
        self._factor = inference  # Under the name that earlier pickles of a test have.
        z = inference.z(np.ravel(self.effect) - values.ravel(), np.ravel(self.sd))
        self.tvalue = self.statistic = z.reshape(np.shape(usual.tvalue))
        self.pvalue = np.squeeze(2 * self.dist.sf(np.abs(z), *self.dist_args))

    def conf_int(self, alpha: float = 0.05) -> Array:
        quantile = self.dist.isf(alpha / 2, *self.dist_args)
        return self._factor.interval(np.ravel(self.effect), np.ravel(self.sd), quantile)


def each(
    results: Any, inference: Inference, r_matrix: Any, cov_p: Array | None, use_t: bool | None
) -> ContrastResults:
    """The results' ``t_test``."""
    matrix, values = constraints(r_matrix, results.model.data.param_names)
    usual = LikelihoodModelResults.t_test(results, (matrix, values), cov_p, use_t)
    if inference.is_symmetric or cov_p is not None:
        return usual
    return _LopsidedContrasts(usual, inference.of(matrix), values)


def test(
    results: Any,
    params: Derived,
    r_matrix: Any,
    invcov: Array | None,
    use_f: bool | None,
    df_constraints: int | None,
    scalar: bool,
    clusters: int,
) -> Any:
    """The results' ``wald_test``."""
    matrix, values = constraints(r_matrix, results.model.data.param_names)
    if invcov is not None:
        return LikelihoodModelResults.wald_test(
            results, (matrix, values), None, invcov, use_f, df_constraints, scalar
        )
    _check_clusters(clusters, np.linalg.matrix_rank(matrix))
    tested = Derived(matrix @ params.values, matrix @ params.root, params.inference.of(matrix))
    chi2, df = _joint(tested, values)
    if df < len(matrix):
        warnings.warn(
            f"The covariance of the constraints does not have full rank: only {df} of the "
            f"{len(matrix)} can be tested.",
            ValueWarning,
            stacklevel=4,
        )
    use_f = results.use_t if use_f is None else use_f
    statistic = chi2 if scalar else np.full((1, 1), chi2)
    return _as_result(
        statistic, df_constraints or df, results.df_resid_inference if use_f else None
    )


def _joint(derived: Derived, values: Array) -> Joint:
    if np.isnan(derived.errors).any():
        raise ValueError(_NO_ERRORS)
    if not derived.errors.any():
        raise ValueError(
            "These do not depend on the estimates, so there is nothing to test. Without an "
            "interaction, an effect on the linear prediction is the same in every group."
        )
    return joint_test(derived, values.ravel())


def _as_result(chi2: Values, tested: int, df: float | None) -> ContrastResults:
    """An F test if there are residual ``df``."""
    if df is not None:
        return ContrastResults(F=chi2 / tested, df_denom=df, df_num=tested)
    return ContrastResults(
        chi2=chi2, df_denom=tested, statistic=chi2, distribution="chi2", dist_args=(tested,)
    )


def _check_clusters(clusters: int, tested: int) -> None:
    if 0 < clusters <= tested:
        raise ValueError(
            f"{clusters} clusters can test at most {clusters - 1} constraints at once. "
            "Test fewer, or cluster at a finer level."
        )


def each_derived(derived: Derived, values: Array, df: float | None) -> ContrastResults:
    """That each of some estimates has its value, by the t distribution if there are ``df``."""
    inference = derived.inference
    z = inference.z(derived.values - values.ravel(), derived.errors)
    parts = {"effect": derived.values, "sd": derived.errors, "df_denom": df}
    if df is None:
        usual = ContrastResults(statistic=z, distribution="norm", **parts)
    else:
        usual = ContrastResults(t=z, **parts)
    return usual if inference.is_symmetric else _LopsidedContrasts(usual, inference, values)


def test_derived(
    derived: Derived, values: Array, df: float | None, clusters: int
) -> ContrastResults:
    """That they all have. Many effects of a few parameters give only a few constraints."""
    chi2, tested = _joint(derived, values)
    _check_clusters(clusters, tested)
    return _as_result(chi2, tested, df)


def pairwise(
    results: Any,
    terms: Terms | None,
    term_columns: Mapping[str, slice],
    term_name: str,
    method: str | list[str],
    alpha: float,
    factor_labels: list[str] | None,
) -> MultiCompResult:
    """The results' ``t_test_pairwise``."""
    if terms is None:
        raise ValueError("t_test_pairwise needs a model made by from_formula.")
    term_name = as_named(term_name, term_columns)
    levels, coding = terms.level_coding(term_name)
    if factor_labels is not None and len(factor_labels) != len(levels):
        raise ValueError(f"factor_labels must have {len(levels)} names.")
    levels = levels if factor_labels is None else factor_labels
    pairs = list(combinations(range(len(levels)), 2))
    labels = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
    contrasts = np.zeros((len(pairs), len(results.params)))
    columns = term_columns[term_name]
    contrasts[:, columns] = [coding[j] - coding[i] for i, j in pairs]
    return MultiCompResult(
        result_frame=t_test_multi(results, contrasts, method, alpha, contrast_names=labels),
        contrasts=contrasts,
        term=patsy.Term([patsy.EvalFactor(term_name)]),
        contrast_labels=labels,
        term_encoding_matrix=coding,
    )


def by_term(
    results: Any,
    term_columns: Mapping[str, slice],
    skip_single: bool,
    extra_constraints: list[tuple[str, Any]] | None,
    combine_terms: list[str] | None,
) -> WaldTestResults:
    """The results' ``wald_test_terms``."""
    identity = np.eye(len(results.params))
    terms = {n: identity[at] for n, at in term_columns.items()}
    tests = [(n, rows) for n, rows in terms.items() if len(rows) > skip_single]
    for part in combine_terms or ():
        bare = "".join(part.split())
        matching = [rows for name, rows in terms.items() if bare in "".join(name.split())]
        if not matching:
            raise ValueError(f"combine_terms has {part!r}, but no term's name does.")
        tests.append((part, np.vstack(matching)))
    tests += extra_constraints or []
    rows = []
    for _, constraint in tests:
        if isinstance(constraint, np.ndarray) and len(constraint) >= results.cov_kwds.get(
            "clusters", np.inf
        ):
            rows.append([np.nan, np.nan, len(constraint), results.df_resid_inference])
            continue
        test = results.wald_test(constraint)
        df = int(test.df_num if results.use_t else test.df_denom)
        rows.append([test.statistic, float(test.pvalue), df, results.df_resid_inference])
    columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
    table = pd.DataFrame(rows, [name for name, _ in tests], columns)
    table = table if results.use_t else table.drop(columns="df_denom")
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)
