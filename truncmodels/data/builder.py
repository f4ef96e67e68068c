"""The steps by which a model turns its inputs into a specification."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from truncmodels._typing import Array, Rows, Values
from truncmodels.data import columns, limits, precision, validation
from truncmodels.data.formula import factors
from truncmodels.data.formula.terms import Terms
from truncmodels.data.inputs import Column, Design, FormulaMatrix, Inputs
from truncmodels.data.options import Options
from truncmodels.data.rounding import Grid, RawResponse
from truncmodels.data.spec import Equation, EstimationData, ModelSpec, whole_columns
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support, take
from truncmodels.likelihood.survival_set import inside
from truncmodels.messages import refuse_rows

#: The per-row options that only the regression's rows need, and a filler for the others.
_OF_THE_REGRESSION = {"offset": 0.0, "sigma": 1.0, "response_se": 1.0}

_ZEROS = (
    "Dropping those rows would bias the fit. If they are below a limit, use Tobit and give "
    "that limit as left=. If zero is a choice, use Hurdle. With either, leave the response as "
    "it is and pass dist='lognormal' for a model in logs."
)
_NO_LOG = (
    "A limit of zero has no log. If small amounts are recorded as zero, give the least amount "
    "that is recorded as left=. If zero is a choice, use Hurdle."
)


class Builder:
    """The steps that the models share. Each model's ``read`` calls those that it needs.

    ``kept`` holds the positions of the rows still in the sample, and narrows as they run.
    ``keywords`` says what the model calls each per-row option, where that is not its role.
    """

    def __init__(self, inputs: Inputs, options: Options, keywords: Mapping[str, str]) -> None:
        if not len(inputs.subset):
            raise ValueError("The data has no rows; check the file and any subset.")
        self.inputs, self.options = inputs, options
        self.kept = inputs.subset
        self.dropped: Counter[str] = Counter()
        self.response_name = " + ".join(response.name for response in inputs.responses)
        self._in_order = bool((self.kept[1:] > self.kept[:-1]).all())
        self._is_function = False
        self._numbers = {
            role: inputs.rows.numbers(keywords.get(role, role), value, self.kept)
            for role, value in options.numbers.items()
        }
        self._labels = {
            role: pd.Series(inputs.rows.column(role, value, self.kept))
            for role, value in options.labels.items()
        }
        #: The "response" and each equation's matrix as they were given, once ``finish`` has
        #: made them.
        self.matrices: dict[str, Array] = {}
        #: The response of each row passed, if some have since been moved to a censoring limit.
        self.uncapped: Array | None = None

    @property
    def rows(self) -> Rows:
        """``kept``, as a slice if that avoids a copy."""
        whole = len(self.kept) == len(self.inputs.rows.index)
        return slice(None) if whole and self._in_order else self.kept

    @property
    def index(self) -> Any:
        """The labels of the rows kept."""
        return self.inputs.rows.index[self.rows]

    def option(self, role: str) -> Any:
        """A per-row number at the rows kept; None if it was not given."""
        return take(self._numbers.get(role), self.kept)

    def flags(self, role: str) -> Array | None:
        """Yes-or-no labels at the rows kept as 1, 0 or NaN; None if they were not given."""
        if role not in self._labels:
            return None
        return columns.flags(self._labels[role].iloc[self.rows].set_axis(self.index), role)

    def codes(self, role: str) -> tuple[Array, list[Any]]:
        """Per-row labels at the rows kept as 0, 1, ..., and the label of each number."""
        return columns.codes(self._labels[role].iloc[self.rows])

    def support(self) -> Support:
        """The known limits of the rows kept."""
        left, right = self.option("left"), self.option("right")
        units = self.option("response_se") if self.options.errors.limits_on_z else None
        return Support(self.options.truncation.known, left, right, units=units)

    def blanks(self, equation: str) -> dict[str, Array]:
        """Which of the rows passed lack each thing that an equation needs."""
        masks = self.inputs.equations[equation].blanks()
        if equation == "location":
            masks |= {
                r: np.isnan(v) for r, v in self._numbers.items() if r in _OF_THE_REGRESSION
            }
        return masks

    def any_of(self, masks: Mapping[str, Array]) -> Array:
        """Which of the rows kept are in any of some masks of the rows passed."""
        none = np.zeros(len(self.kept), dtype=bool)
        return np.logical_or.reduce([none, *(mask[self.rows] for mask in masks.values())])

    def drop(self, unwanted: Array, reason: str) -> None:
        """Leave out some of the rows kept, and count them for the summary."""
        self.kept = self.kept[~unwanted]
        self.dropped[reason] += int(unwanted.sum())

    def drop_missing(self, blanks: Mapping[str, Array], spared: Collection[str] = ()) -> None:
        """Drop rows with these ``blanks``, or one in an option or equation not ``spared``."""
        masks = dict(blanks)
        for equation in (name for name in self.inputs.equations if name not in spared):
            masks |= self.blanks(equation)
        spared = {*spared, *_OF_THE_REGRESSION}
        masks |= {r: np.isnan(v) for r, v in self._numbers.items() if r not in spared}
        masks |= {r: columns.is_missing(v) for r, v in self._labels.items() if r not in spared}
        if (gone := self.any_of(masks)).all():
            raise ValueError(f"Every row has a missing value: {self._counts(masks)}.")
        self.allow_missing(masks)
        self.drop(gone, "missing")
        for role in self._numbers.keys() & {"freq_weights", "sample_weights"}:
            validation.check_weights(role, self.option(role), self.index)
            self.kept = self.kept[self.option(role) > 0]
        if "response_se" in self._numbers:
            validation.check_sigma("response_se", self.option("response_se"), self.index)
            validation.check_not_variance(self.options.numbers["response_se"])

    def allow_missing(self, blanks: Mapping[str, Array]) -> None:
        """Raise if some rows kept have blanks, and the user asked to be told."""
        if self.options.missing != "drop" and self.any_of(blanks).any():
            raise ValueError(
                f"Values are missing: {self._counts(blanks)}. Pass missing='drop'."
            )

    def having_regressors(self, wanted: Array, *equations: str) -> Array:
        """Those of the ``wanted`` rows that have all that some equations need."""
        passed = self.for_rows_passed(wanted)
        blanks = {
            name: mask & passed for e in equations for name, mask in self.blanks(e).items()
        }
        self.allow_missing(blanks)
        if not (having := wanted & ~self.any_of(blanks)).any():
            raise ValueError(
                f"Every row that needs them has a missing value: {self._counts(blanks)}."
            )
        return having

    def _counts(self, blanks: Mapping[str, Array]) -> str:
        counts = {name: mask[self.rows].sum() for name, mask in blanks.items()}
        return ", ".join(f"{name!r} in {count:,}" for name, count in counts.items() if count)

    def where_present(self, column: Column) -> tuple[Array, Array]:
        """A response at the rows kept, with NaN for its blanks, and which rows those are."""
        blank = self.any_of(column.blanks())
        if not blank.any():
            return column.values(self.kept), blank
        values = np.full(len(blank), np.nan)
        if not blank.all():
            values[~blank] = column.values(self.kept[~blank])
        return values, blank

    def for_rows_passed(self, mask: Array) -> Array:
        """A mask of the rows kept, as one of the rows passed."""
        whole = np.zeros(len(self.inputs.rows.index), dtype=bool)
        whole[self.kept[mask]] = True
        return whole

    def response(self) -> tuple[Array, Array | None]:
        """The response, and any one variable that it is a function of; NaN for blanks."""
        (column,) = self.inputs.responses
        self._check_row_aware()
        y, blank = self.where_present(column)
        present = None if blank.all() else column.levels(self.kept[~blank])
        self._is_function = present is not None and not blank.any()
        if present is None or not blank.any():
            return y, present
        levels = np.full(len(y), np.nan)
        levels[~blank] = present
        return y, levels

    def keep_inside(self, y: Array, levels: Array | None = None) -> tuple[Array, Rows]:
        """Check the response against the known limits. Returns its rows kept, and which."""
        name = self.response_name
        support = self.support()
        columns.check_finite(y[:, None], [name], self.index, _ZEROS)
        if not support.truncates:
            return y, slice(None)
        limits.check_order(support, self.index)
        y = precision.snap_to_limits(y, support.ends(), levels)
        truncation = self.options.truncation
        leaky = truncation.search.limits_leak
        within = limits.rows_inside(
            y, name, self.index, support, truncation.drop_outside, leaky, levels
        )
        if leaky or within.all():
            return y, slice(None)
        self.drop(~within, "outside")
        return y[within], within

    def _check_row_aware(self) -> None:
        if (variables := self.inputs.variables) is not None:
            dropping = self.dropped["missing"] or self.options.truncation.drop_outside
            validation.check_row_aware(variables.codes, dropping)

    def _design(
        self, name: str, frame: pd.DataFrame | None, needed: Array | None
    ) -> tuple[Design, Array]:
        """An equation's regressors, at every row that can have them, and which rows can."""
        source = self.inputs.equations[name]

        def at(present: Array) -> tuple[Design, Any]:
            if present.all():
                return source.design(self.rows, frame), frame
            part = None if frame is None else columns.some_rows(frame, present)
            return source.design(self.kept[present], part), part

        if needed is None:
            return source.design(self.rows, frame), np.ones(len(self.kept), dtype=bool)
        present = ~self.any_of(self.blanks(name))
        design, part = at(present)
        # A row that the equation does not need may have the log of zero, or its own category.
        usable = np.isfinite(design.matrix).all(axis=1)
        for labels in design.terms.categories(part).values() if design.terms else ():
            usable &= labels.isin(labels[needed[present]].unique()).to_numpy()
        if (usable | needed[present]).all():
            return design, present
        present[present] = usable | needed[present]
        return at(present)[0], present

    def _whitened(
        self, name: str, design: Design, present: Array, needed: Array | None
    ) -> tuple[Equation, Array]:
        """The equation, whitened on the rows that estimate it, and its design at all rows."""
        names = design.names or validation.default_names(design.matrix)
        role = f" of {self.options.equations[name].words}" if name != "location" else ""
        if needed is None or needed.all():
            basis, whitened = validation.whiten_named(design.matrix, names, self.index, role)
        else:
            validation.check_rows(needed.sum(), len(names), f" for the regressors{role}")
            basis = validation.whiten_named(
                design.matrix[needed[present]], names, self.index[needed], role
            )[0]
            whitened = np.zeros((len(names), len(present)))
            whitened[:, present] = basis.whiten(design.matrix)
        return Equation(basis, names, design.names is not None, design.terms), whitened

    def _regression_option(self, role: str, absent: Array | None) -> Array | None:
        values = self.option(role)
        if values is None or absent is None:
            return values
        return np.where(absent, _OF_THE_REGRESSION[role], values)

    def _rounded(
        self, y: Array, terms: Terms | None, frame: Any
    ) -> tuple[Support, Grid | None]:
        """The limits, moved to the edges of their cells if a rounding step is given."""
        truncation, name = self.options.truncation, self.response_name
        if not (step := truncation.search.rounding):
            return self.support(), None
        grid = Grid.of(y, name, step, truncation.drop_outside, RawResponse.of(y, terms, frame))
        support = grid.widen(self.support())
        if (inside(self.support().ends(), y) > inside(support.ends(), y)).any():
            raise ValueError(
                f"rounding={step:g} moves a limit past a value of {name!r} that "
                "is off that grid. Give a finer step, or rounding='auto'."
            )
        return support, grid

    def finish(
        self,
        y: Array,
        *,
        bounds: Array | None = None,
        caps: tuple[Values, Values] | None = None,
        kinds: Mapping[str, Array] | None = None,
        panel: Array | None = None,
        needed: Mapping[str, Array] | None = None,
        zeros_pass: bool = False,
    ) -> ModelSpec:
        """The specification of the rows kept.

        Parameters
        ----------
        y, bounds, caps, panel
            As in ``Sample`` and ``Regressors``.
        kinds : dict, optional
            Which rows are of each kind that the summary counts.
        needed : dict, optional
            For an equation that only some rows are in, which those are. Others may lack its
            regressors.
        zeros_pass : bool
            Whether a row may be censored at zero although its errors are those of a log.
        """
        inputs = self.inputs
        options = self.options
        needed = {name: rows for name, rows in (needed or {}).items() if not rows.all()}
        self._check_row_aware()
        variables = inputs.variables
        frame = None if variables is None else variables.frame(self.kept)
        # Equations that have the same regressors, on all the rows, share them.
        first = {id(source): name for name, source in reversed(inputs.equations.items())}
        twins = {
            name: twin
            for name, source in inputs.equations.items()
            if (twin := first[id(source)]) != name and not needed.keys() & {name, twin}
        }
        designs: dict[str, tuple[Design, Array]] = {}
        for name in inputs.equations:
            designs[name] = (
                designs[twins[name]]
                if name in twins
                else self._design(name, frame, needed.get(name))
            )
        counts = self.option("freq_weights")
        self.matrices["response"] = y
        self._check_enough(y, counts, {n: d.matrix.shape[1] for n, (d, _) in designs.items()})
        equations: dict[str, Equation] = {}
        whitened: dict[str, Array] = {}
        matrices = {}
        for name, (design, present) in designs.items():
            if name in twins:
                equations[name], whitened[name] = equations[twins[name]], whitened[twins[name]]
            else:
                equations[name], whitened[name] = self._whitened(
                    name, design, present, needed.get(name)
                )
            matrices[name] = _with_blank_rows(design.matrix, present)
        self.matrices |= matrices
        absent = {name: ~present for name, (_, present) in designs.items() if not present.all()}

        offset, sigma, response_se = (
            self._regression_option(r, absent.get("location")) for r in _OF_THE_REGRESSION
        )
        if offset is not None:
            columns.check_finite(offset[:, None], ["offset"], self.index)
        if sigma is not None:
            validation.check_sigma("sigma", sigma, self.index)
        else:
            sigma = response_se
        response_terms = None
        if variables is not None and self._is_function:
            term = patsy.Term([factors.Factor(self.response_name)])
            response_terms = FormulaMatrix([term], variables).design(self.rows, frame).terms
        support, grid = self._rounded(y, response_terms, frame)
        search = options.truncation.search
        if grid is not None and grid.transform is not None:
            # On the response's own scale the step varies, so the learner reads it.
            search = replace(search, rounding=None)
        group_labels: list[Any] = []
        if "survival_by" in self._labels:
            labels = self._labels["survival_by"].iloc[self.rows]
            groups, group_labels = columns.categories(labels, labels.name or "survival_by")
            support = replace(support, groups=groups)
        weights = counts
        if (sampling := self.option("sample_weights")) is not None:
            weights = sampling / sampling.mean()

        rows = Regressors(
            whitened["location"], support, None, offset, sigma, caps, absent=absent
        )
        orthonormal = "location" not in needed
        sample = Sample(
            y,
            rows.with_designs(whitened),
            weights,
            counts is not None,
            orthonormal,
            bounds,
            panel,
        )
        without_log = _without_log(sample, zeros_pass)
        if transformation := options.errors.transformation:
            refuse_rows(
                without_log,
                self.index,
                f"dist={options.errors.name!r} needs a positive response, but "
                f"{self.response_name!r} is zero or less",
                _NO_LOG if options.has_caps else _ZEROS,
            )
            sample = sample.transformed(transformation)
            search = replace(search, rounding=search.rounding and None)
        positions = None if isinstance(self.rows, slice) else self.kept
        # A formula's variables are kept as they are, so its matrices need no exact copies.
        whole = whole_columns(matrices) if frame is None else {}
        given = {**options.numbers, **options.labels}
        given |= {
            f"exog_{n}": e.exog for n, e in options.equations.items() if e.exog is not None
        }
        return ModelSpec(
            data=EstimationData(
                sample,
                inputs.rows,
                positions,
                frame,
                None,
                whole,
                take(self.uncapped, self.kept),
            ),
            equations=equations,
            errors=options.errors,
            search=search,
            response_name=self.response_name,
            labelled=inputs.rows.labelled or frame is not None,
            per_row={role: _column_names(value) for role, value in given.items()},
            grid=grid,
            nobs=sample.nobs,
            dropped=dict(self.dropped),
            drop_outside=options.truncation.drop_outside,
            formula=inputs.formula,
            response_terms=response_terms,
            group_labels=tuple(group_labels),
            caps=None if caps is None else options.caps,
            row_kinds={
                kind: float(mask.sum() if counts is None else counts @ mask)
                for kind, mask in (kinds or {}).items()
            },
            positive=not without_log.any(),
            survival_probability=options.survival_probability,
            panel_groups=0 if panel is None else int(panel.max()) + 1,
        )

    def _check_enough(self, y: Array, counts: Array | None, widths: Mapping[str, int]) -> None:
        errors = self.options.errors
        one_sigma = "scale" not in widths and not errors.known_scale
        parameters = sum(widths.values()) + one_sigma + len(errors.free_shapes + errors.spread)
        nobs = len(y) if counts is None else counts.sum()
        validation.check_response(y, self.response_name, nobs, max(widths.values()), parameters)


def _without_log(sample: Sample, zeros_pass: bool) -> Array:
    """The rows that a model in logs cannot take."""
    if sample.bounds is None:
        return sample.response <= 0
    lowest, highest = sample.bounds
    if zeros_pass:
        return (highest <= 0) & sample.exact
    return (highest <= 0) | (lowest <= 0) & (highest == np.inf)


def _with_blank_rows(matrix: Array, present: Array) -> Array:
    if present.all():
        return matrix
    whole = np.full((len(present), matrix.shape[1]), np.nan)
    whole[present] = matrix
    return whole


def _column_names(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    return value if all(isinstance(name, str) for name in names) else None
