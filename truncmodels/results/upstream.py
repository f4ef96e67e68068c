"""Everything that leans on statsmodels' internals, for versions 0.14 and 0.15."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.report import layout


def initialize_model(model: Any, spec: ModelSpec, exog: Array | None, size: int | None) -> None:
    """Give a model the ``data`` and attributes that statsmodels and its peers read.

    ``exog`` is the matrix as the user gave it; if None it is rebuilt. ``size`` is the
    number of parameters, if a method estimates fewer than the likelihood has.
    """
    data, k = spec.data, len(spec.names)
    endog: Any = np.empty(0) if data is None else data.sample.response
    matrix: Any = exog
    if data is None:
        matrix = np.empty((0, k))
    elif exog is None:
        matrix = spec.exog()
    endog, matrix = endog.view(), matrix.view()
    endog.flags.writeable = matrix.flags.writeable = False
    if spec.labelled:
        index = pd.RangeIndex(0) if data is None else data.index
        endog = pd.Series(endog, index, name=spec.response_name, copy=False)
        matrix = pd.DataFrame(matrix, index, spec.names, copy=False)
    # hasconst=False spares a pass over the design; the basis already knows.
    LikelihoodModel.__init__(model, endog, matrix, hasconst=False)
    constant = np.flatnonzero(spec.basis.constant)
    model.k_constant = model.data.k_constant = min(len(constant), 1)
    model.data.const_idx = int(constant[0]) if len(constant) == 1 else None
    model.data.xnames, model.data.ynames = list(spec.names), spec.response_name
    model.data.param_names = spec.shown(spec.param_names[:size])
    if data is None:
        model.endog = model.exog = model.data.endog = model.data.exog = None
    if spec.terms is not None:
        model.formula = model.data.formula = spec.formula
        if data is not None and data.frame is not None:
            # marginaleffects takes labels only as categoricals.
            labels = [name for name, kind in data.frame.dtypes.items() if kind == "O"]
            frame = data.frame.astype(dict.fromkeys(labels, "category"))
            model.data.frame = frame.set_axis(data.index)
        # A saved formula whose functions are gone fails only when it is used.
        if spec.terms.restorable:
            model.data.design_info = model.data.model_spec = spec.terms.design_info


def _constraints(r_matrix: Any, names: list[str]) -> tuple[Array, Array]:
    """The R and q of ``R params = q``, from anything that ``t_test`` takes."""
    try:
        found = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except patsy.PatsyError as error:
        raise ValueError(f"{error}\nThe parameters are {names}.") from None
    return found.coefs, found.constants


class ScaleFreeTests:
    """Wald tests for a results class, made independent of the parameters' units.

    statsmodels finds the rank of the constraints' covariance without scaling it, so
    it drops a constraint whose variance is tiny beside another's.
    """

    _spec: ModelSpec
    model: Any
    params: Array
    use_t: bool
    df_resid_inference: float
    cov_params: Any
    cov_kwds: dict[str, Any]

    def t_test(
        self, r_matrix: Any, cov_p: Array | None = None, use_t: bool | None = None
    ) -> Any:
        """A test of each linear constraint, such as ``"x1 = x2"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as text or as the R, or (R, q), of ``R params = q``.
        cov_p : ndarray, optional
            Another covariance to use.
        use_t : bool, optional
            Whether to use the t distribution. Default: as the fit does.

        Returns
        -------
        ContrastResults
            As in statsmodels.
        """
        constraints = _constraints(r_matrix, self.model.data.param_names)
        return LikelihoodModelResults.t_test(self, constraints, cov_p, use_t)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: list[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of levels of a categorical term, as statsmodels does.

        Parameters
        ----------
        term_name : str
            The term as written in the formula.
        method : str or list of str
            The correction for multiple tests, as in ``multipletests``.
        alpha : float
            The significance level.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        MultiCompResult
            With the tests in its ``result_frame``.
        """
        terms = self._spec.terms
        if terms is None:
            raise ValueError("t_test_pairwise needs a model made by from_formula.")
        levels, coding = terms.level_coding(term_name)
        if factor_labels is not None and len(factor_labels) != len(levels):
            raise ValueError(f"factor_labels must have {len(levels)} names.")
        levels = levels if factor_labels is None else factor_labels
        pairs = list(combinations(range(len(levels)), 2))
        labels = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
        contrasts = np.zeros((len(pairs), len(self.params)))
        columns = self._spec.term_columns()[term_name]
        contrasts[:, columns] = [coding[j] - coding[i] for i, j in pairs]
        return MultiCompResult(
            result_frame=t_test_multi(self, contrasts, method, alpha, contrast_names=labels),
            contrasts=contrasts,
            term=patsy.Term([patsy.EvalFactor(term_name)]),
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Array | None = None,
        invcov: Array | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test of linear constraints, such as ``"x1 = 0, x2 = x3"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as text or as the R, or (R, q), of ``R params = q``.
        cov_p : ndarray, optional
            Another covariance to use.
        invcov : ndarray, optional
            The inverse covariance of the constraints.
        use_f : bool, optional
            Whether to give an F test. Default: if the fit uses t.
        df_constraints : int, optional
            Their number, if some are redundant.
        scalar : bool
            Whether the statistic is a number and not an array.

        Returns
        -------
        ContrastResults
            As in statsmodels.
        """
        matrix, values = _constraints(r_matrix, self.model.data.param_names)
        clusters = self.cov_kwds.get("clusters", np.inf)
        if cov_p is None and invcov is None and np.linalg.matrix_rank(matrix) >= clusters:
            raise ValueError(
                f"{clusters} clusters can test at most {clusters - 1} constraints at once. "
                "Test fewer, or cluster at a finer level."
            )
        if invcov is None:
            errors = np.sqrt(np.diag(self.cov_params(matrix, cov_p=cov_p)))[:, None]
            if np.isnan(errors).any():
                raise ValueError("The fit has no standard errors, so nothing can be tested.")
            errors[errors == 0] = 1
            matrix, values = matrix / errors, values / errors
        return LikelihoodModelResults.wald_test(
            self, (matrix, values), cov_p, invcov, use_f, df_constraints, scalar
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A Wald test of each term, those of log sigma included.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms with one column.
        extra_constraints : list of (name, constraint), optional
            More rows for the table.
        combine_terms : list of str, optional
            For each string, test together all terms whose name contains it.
        scalar : bool
            For statsmodels' signature; the table always holds numbers.

        Returns
        -------
        WaldTestResults
            With a row for each term in its ``table``.
        """
        identity = np.eye(len(self.params))
        terms = {n: identity[at] for n, at in self._spec.term_columns().items()}
        tests = [(n, rows) for n, rows in terms.items() if len(rows) > skip_single]
        for part in combine_terms or ():
            found = [rows for name, rows in terms.items() if part in name]
            if not found:
                raise ValueError(f"combine_terms has {part!r}, but no term's name does.")
            tests.append((part, np.vstack(found)))
        tests += extra_constraints or []
        rows = []
        for _, constraint in tests:
            if isinstance(constraint, np.ndarray) and len(constraint) >= self.cov_kwds.get(
                "clusters", np.inf
            ):
                rows.append([np.nan, np.nan, len(constraint), self.df_resid_inference])
                continue
            test = self.wald_test(constraint)
            df = int(test.df_num if self.use_t else test.df_denom)
            rows.append([test.statistic, float(test.pvalue), df, self.df_resid_inference])
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(rows, [name for name, _ in tests], columns)
        table = table if self.use_t else table.drop(columns="df_denom")
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)


class Summary(summary.Summary):
    """A statsmodels ``Summary`` in which names are text in every format.

    It is drawn from ``tables`` and ``extra_txt``, so edits to them show.
    """

    def __init__(self, tables: list[layout.Table], notes: list[str]) -> None:
        super().__init__()
        self.tables = [_SafeTable(table) for table in tables]
        self.extra_txt: str | None = "\n".join(" ".join(n.split()) for n in notes) or None

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes."""
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *etext]))

    def _parts(self) -> tuple[list[layout.Table], list[str]]:
        return [_as_layout(table) for table in self.tables], (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        """Plain text, 78 columns wide."""
        return layout.as_text(*self._parts())

    def as_html(self) -> str:
        """HTML."""
        return layout.as_html(*self._parts())

    def as_latex(self) -> str:
        """LaTeX, which needs the booktabs package."""
        return layout.as_latex(*self._parts())

    def as_csv(self) -> str:
        """Comma-separated values."""
        return layout.as_csv(*self._parts())

    def __repr__(self) -> str:
        return self.as_text()


def as_summary2(first: Summary, estimates: Array, float_format: str) -> Any:
    """A summary as DataFrames, with numbers in place of the text of its estimates."""
    found, (header, coefficients, *others) = summary2.Summary(), map(_as_layout, first.tables)
    found.add_df(pd.DataFrame(header.rows), index=False, header=False, align="l")
    names = ["Coef.", "Std.Err.", *(coefficients.header or [])[3:]]
    frame = pd.DataFrame(estimates, [row[0] for row in coefficients.rows], names)
    found.add_df(frame, float_format=float_format)
    for table in others:
        frame = pd.DataFrame(table.rows, columns=table.header)
        found.add_df(frame, index=False, header=table.header is not None)
    found.add_title(header.title)
    for note in (first.extra_txt or "").splitlines():
        found.add_text(note)
    return found


def _as_layout(table: SimpleTable) -> layout.Table:
    """The cells as they are now. Any table but our lists of pairs has a header row."""
    rows = [[str(cell.data) for cell in row] for row in table]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    if getattr(table, "of_pairs", False) and width == 4:
        return layout.Table(rows, None, table.title or "")
    return layout.Table(rows[1:], rows[0] if rows else [""], table.title or "")


class _SafeTable(SimpleTable):
    """One of ``Summary.tables``, rendered as the whole summary is."""

    def __init__(self, table: layout.Table) -> None:
        header = [table.header] if table.header else []
        super().__init__(header + table.rows, title=table.title)
        self.of_pairs = not header

    def as_text(self, **ignored: Any) -> str:
        return layout.as_text([_as_layout(self)], [])

    def as_html(self, **ignored: Any) -> str:
        return layout.as_html([_as_layout(self)], [])

    def as_latex_tabular(self, center: bool = True, **ignored: Any) -> str:
        return layout.as_latex([_as_layout(self)], [])

    def as_csv(self, **ignored: Any) -> str:
        return layout.as_csv([_as_layout(self)], [])
