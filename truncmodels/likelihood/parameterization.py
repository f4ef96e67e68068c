"""The working parameters that the optimisers use, and their map to the user's ``params``.

They are: the whitened coefficients, measured from the OLS fit in units of its residual
deviation; then the whitened coefficients of log sigma; then any ancillary parameters, each
through its link. The plain normal model uses its *natural* parameters instead,
(coefficients / sigma**2, 1 / sigma**2), in which the log-likelihood is concave.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from truncmodels._typing import Array, Values
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.distributions import FAMILIES, Family
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.links import Ancillary
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.softly_truncated import truncated
from truncmodels.likelihood.stretches import NUMBERS, Stretch, alike
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.truncated import Truncated
from truncmodels.notes import Note

#: A sigma this many times the OLS residual deviation counts as infinite: the
#: density is then exponential or flat on the set to four digits.
LARGEST_SIGMA = 100.0
# An added regressor is left out if the others explain all but this share of its mean square.
_NOTHING_NEW = 1e-12
# For each number of a stretch: its link, and the deviation of a wide prior around its first
# estimate. Only a blurred stretch has priors, since its width or leak could run off to zero.
_SOFT_PARAMETERS: dict[str, tuple[Any, float]] = {
    "lower": ("identity", 0.5),
    "upper": ("identity", 0.5),
    "shift": ("identity", 0.5),
    "width": ("log", 1.0),
    "leak": ("logit", 2.0),
}


def _part(working_stack: Array, columns: slice) -> Array:
    """Some columns as an array of their own, so that the same call gives the same digits.

    In numpy 1.26, the last digit of ``exp`` or of a power of a strided view depends on where
    in memory the result happens to be put.
    """
    return working_stack[..., columns].copy()


class LowerBound(NamedTuple):
    """The least ``value`` of the working parameter at a ``position``."""

    position: int
    value: float


class Prior(NamedTuple):
    """Independent normal priors on the working parameters; a precision of 0 is none."""

    mean: Array
    precision: Array

    def penalty(self, working_stack: Array) -> Array:
        """Minus the log density, without its constant."""
        return (working_stack - self.mean) ** 2 @ self.precision / 2


@dataclass(frozen=True)
class Parameterization:
    """One model's working parameters. Holds nothing per row.

    Attributes
    ----------
    origin : ndarray
        The whitened OLS coefficients.
    unit : float
        The OLS residual deviation, or sigma if that is known.
    soft : tuple of Stretch
        The soft stretches, if their ``estimated`` values are parameters. Those come last.
    extra : tuple of Ancillary
        The model's own parameters, which follow those of the errors' shape.
    others : dict
        The basis of each further equation. Their whitened coefficients come last.
    """

    errors: ErrorModel
    basis: Basis
    origin: Array
    unit: float
    natural: bool
    scale_basis: Basis | None = None
    scale_origin: Array | None = None
    soft: tuple[Stretch, ...] = ()
    prior: Prior | None = None
    extra: tuple[Ancillary, ...] = ()
    others: Mapping[str, Basis] = field(default_factory=dict)

    @classmethod
    def around_ols(
        cls, sample: Sample, errors: ErrorModel, basis: Basis, scale_basis: Basis | None = None
    ) -> Parameterization:
        """The parameterization that starts at the sample's OLS fit."""
        free_scale = scale_basis is None and not errors.known_scale
        natural = FAMILIES[errors.dist].exponential_family and free_scale
        natural &= sample.bounds is None
        sample = sample.with_response()
        origin, deviation = least_squares(sample)
        known = sample.regressors.sigma
        unit = errors.sigma or (deviation if known is None else float(np.median(known)))
        if errors.measured and known is not None:
            unit = max(deviation, float(np.median(known)))
        scale_design = sample.regressors.scale_design
        scale_origin = None
        if scale_design is not None:
            scale_origin = scale_design.mean(axis=1) * np.log(unit or 1.0)
        return cls(errors, basis, origin, unit, natural, scale_basis, scale_origin)

    def recentred(self, sample: Sample, basis: Basis | None = None) -> Parameterization:
        """The same model around OLS on other rows, another response or other regressors."""
        moved = self.around_ols(sample, self.errors, basis or self.basis, self.scale_basis)
        return replace(moved, extra=self.extra, others=self.others) if moved.unit > 0 else self

    def widened(self, sample: Sample, more: Array) -> tuple[Sample, Parameterization]:
        """Some rows and their model, with what ``more`` regressors add after their own."""
        design = sample.regressors.design
        own = more - more @ design.T @ np.linalg.pinv(design @ design.T, 1e-13) @ design
        values, vectors = np.linalg.eigh(own @ own.T / len(sample))
        new = values > _NOTHING_NEW * np.square(more).mean()
        design = np.vstack([design, (vectors[:, new] / np.sqrt(values[new])).T @ own])
        rows, zeros = replace(sample.regressors, design=design), np.zeros(len(design))
        sample = replace(sample, regressors=rows, orthonormal=False)
        return sample, self.recentred(sample, Basis(zeros, zeros, np.eye(len(design))))

    @property
    def k_location(self) -> int:
        """The number of regression coefficients."""
        return len(self.origin)

    @property
    def limit_unit(self) -> float:
        """The same as ``unit``, on the scale that the survival set is on."""
        return 1.0 if self.errors.limits_on_z else self.unit

    @property
    def spread(self) -> int | None:
        """The position of sigma, if it is estimated beside known standard errors."""
        return self.k_model - 1 if self.errors.spread else None

    @property
    def k_scale(self) -> int:
        """The number of parameters of sigma."""
        if self.scale_basis is not None:
            return len(self.scale_basis)
        return int(not self.errors.known_scale)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.scale_slice.stop + len(self.ancillary) + sum(map(len, self.others.values()))

    @cached_property
    def other_slices(self) -> dict[str, slice]:
        """Where the coefficients of each further equation lie."""
        first = self.scale_slice.stop + len(self.ancillary)
        stops = np.cumsum([first, *map(len, self.others.values())]).tolist()
        return {name: slice(*ends) for name, ends in zip(self.others, pairwise(stops))}

    def other_index(self, name: str, working_stack: Array, rows: Regressors) -> Array:
        """Each row's linear index in a further equation."""
        return working_stack[..., self.other_slices[name]] @ rows.others[name]

    @property
    def scale_slice(self) -> slice:
        """Where the parameters of sigma lie."""
        return slice(self.k_location, self.k_location + self.k_scale)

    @cached_property
    def ancillary(self) -> dict[int, Ancillary]:
        """The parameters that follow those of sigma, by position."""
        parameters = [
            replace(p, unit=self.unit, start=p.start * self.unit) if p.adds_variance else p
            for p in (*self.errors.free_shapes, *self.extra, *self.errors.spread)
        ]
        for name, _, start in self._soft_starts:
            parameters.append(
                Ancillary(
                    name,
                    _SOFT_PARAMETERS[name][0],
                    start,
                    if_runaway=Note(
                        "a limit that thins the rows cannot be placed.", "Pass edges='sharp'."
                    ),
                    origin=0.0 if name in ("width", "leak") else start,
                    unit=1.0 if name == "leak" else self.limit_unit,
                )
            )
        return dict(enumerate(parameters, self.scale_slice.stop))

    @cached_property
    def _soft_indices(self) -> list[tuple[str, list[int]]]:
        """Each number that is estimated, with the stretches that are ``alike`` and have it."""
        indices = [
            (name, [j for j in positions if name in self.soft[j].estimated])
            for positions in alike(self.soft)
            for name in NUMBERS
        ]
        return [(name, positions) for name, positions in indices if positions]

    @cached_property
    def _soft_starts(self) -> list[tuple[str, int, Values]]:
        own = ((name, j) for name, positions in self._soft_indices for j in positions)
        return [(name, j, value) for name, j in own for value in self.soft[j].numbers(name)]

    def with_indices(self, soft: Sequence[Stretch]) -> list[Stretch]:
        """Its stretches, each told which of the stretches' runs of parameters are its own."""
        indices: list[dict[str, int]] = [{} for _ in soft]
        for index, (name, positions) in enumerate(self._soft_indices):
            for j in positions:
                indices[j] |= dict.fromkeys(
                    self.soft[j].ends if name == "shift" else [name], index
                )
        return [replace(stretch, indices=own) for stretch, own in zip(soft, indices)]

    @property
    def soft_parameters(self) -> list[tuple[str, int]]:
        """The name of each parameter of the stretches, and the position of its stretch."""
        return [(name, j) for name, j, _ in self._soft_starts]

    @cached_property
    def ancillary_indices(self) -> list[slice]:
        """The ancillary parameters, in runs of which each row depends on one combination.

        Derivatives are taken in a whole run at once, so many groups cost no more than one.
        """
        own = [1] * (self.k_model - self.scale_slice.stop)
        lengths = own + [
            sum(len(self.soft[j].numbers(name)) for j in positions)
            for name, positions in self._soft_indices
        ]
        return [
            slice(*ends) for ends in pairwise(accumulate([self.scale_slice.stop, *lengths]))
        ]

    def ancillary_designs(self, rows: Regressors) -> list[Array]:
        """For each of those runs, how much each row depends on each parameter."""
        ones = np.ones((1, len(rows)))
        designs = [ones] * (self.k_model - self.scale_slice.stop)
        for name, positions in self._soft_indices:
            groups = [self.soft[j].groups for j in positions]
            own = [np.isin(np.asarray(rows.support.groups), each) for each in groups if each]
            design = np.array(own, dtype=float) if own else ones
            if name == "shift":
                design = rows.support.terms[self.soft[positions[0]].side]
            if rows.support.units is not None and name not in ("width", "leak"):
                design = design * (rows.support.units / self.unit)
            designs.append(design)
        return designs

    @property
    def k_model(self) -> int:
        """The number of parameters before those of stretches and further equations."""
        own = (*self.errors.free_shapes, *self.extra, *self.errors.spread)
        return self.scale_slice.stop + len(own)

    def estimating(self, soft: tuple[Stretch, ...]) -> Parameterization:
        """The same model, with the parameters of some stretches added."""
        if not any(stretch.estimated for stretch in soft):
            return self
        wider = replace(self, soft=soft)
        precision = [0.0] * self.k_model + [
            _SOFT_PARAMETERS[name][1] ** -2 if soft[j].width else 0.0
            for name, j in wider.soft_parameters
        ]
        return replace(wider, prior=Prior(wider.start(), np.array(precision)))

    def holding_stretches(self) -> Parameterization:
        """The same model with any stretches held as the rows' support has them."""
        return replace(self, soft=(), prior=None)

    def _ancillary_values(self, working_stack: Array) -> list[Values]:
        columns = (
            working_stack if working_stack.ndim == 1 else working_stack.T.copy()[..., None]
        )
        return [p.from_working(columns[j]) for j, p in self.ancillary.items()]

    def extra_values(self, working_params: Array) -> dict[str, float]:
        """The model's own parameters, by name."""
        values = self._ancillary_values(working_params)[len(self.errors.free_shapes) :]
        return {parameter.name: value for parameter, value in zip(self.extra, values)}

    def support(self, working_stack: Array, rows: Regressors) -> Support:
        """That of some rows, with its stretches at their estimates if those are parameters."""
        if not self.soft or not rows.support.soft:
            return rows.support
        numbers: list[dict[str, Any]] = [{} for _ in self.soft]
        values = self._ancillary_values(working_stack)[self.k_model - self.scale_slice.stop :]
        for (name, j), value in zip(self.soft_parameters, values):
            numbers[j][name] = (*numbers[j].get(name, ()), value) if name == "shift" else value
        return replace(rows.support, soft=tuple(map(Stretch.with_numbers, self.soft, numbers)))

    @property
    def positive(self) -> list[int]:
        """The positions of the user's parameters that cannot be zero or less."""
        sigma = [self.k_location] if self.k_scale and self.scale_basis is None else []
        return sigma + [j for j, parameter in self.ancillary.items() if parameter.positive]

    @property
    def bound(self) -> LowerBound | None:
        """The one working parameter, 1 / sigma**2 or 1 / df, that must stay above zero."""
        if self.natural:
            return LowerBound(self.k_location, LARGEST_SIGMA**-2)
        bounded = ((j, p.largest) for j, p in self.ancillary.items() if p.largest)
        return next((LowerBound(j, 1 / largest) for j, largest in bounded), None)

    def within_bound(self, working_stack: Array) -> Array:
        """Working parameters, raised to the bound where they are below it."""
        working_stack = working_stack.copy()
        if (bound := self.bound) is not None:
            working_stack[..., bound.position] = np.maximum(
                working_stack[..., bound.position], bound.value
            )
        return working_stack

    def signs(self, working_stack: Array) -> Array:
        """-1 for each parameter whose sign means nothing and is negative; 1 for the others."""
        sizes = [j for j, parameter in self.ancillary.items() if parameter.link == "size"]
        return np.where(np.isin(np.arange(self.size), sizes) & (working_stack < 0), -1.0, 1.0)

    def start(self) -> Array:
        """The OLS fit."""
        working_params = np.zeros(self.size)
        if self.natural:
            working_params[self.k_location] = 1
        for j, parameter in self.ancillary.items():
            working_params[j] = parameter.to_working(parameter.start)
        return working_params

    @property
    def is_plain_normal(self) -> bool:
        """Whether the errors are normal with one sigma for all rows."""
        errors = self.errors
        return errors.dist == "normal" and self.scale_basis is None and not errors.sigma_per_row

    def plain_normal(self) -> Parameterization:
        """The normal model with constant variance, on the same axes."""
        errors = ErrorModel(sigma=None if self.errors.measured else self.errors.sigma)
        return Parameterization(
            errors, self.basis, self.origin, self.unit, errors.sigma is None
        )

    def coefficients_only(self) -> Parameterization:
        """The same axes for an estimator that has no model of the errors."""
        return Parameterization(
            ErrorModel(sigma=self.unit), self.basis, self.origin, self.unit, False
        )

    def with_log_sigma(self) -> Parameterization:
        """The same model with log sigma in place of the natural parameters."""
        return replace(self, natural=False)

    def family(self, working_stack: Array) -> Family:
        """The error distribution at one set of working parameters, or at each of a stack."""
        return self.errors.family(*self._ancillary_values(working_stack))

    def ols_fitted(self, rows: Regressors) -> Array:
        """The OLS fitted values, from which working locations are measured."""
        fitted = self.origin @ rows.design
        return fitted if rows.offset is None else fitted + rows.offset

    def working_indices(self, working_stack: Array, rows: Regressors) -> tuple[Array, Values]:
        """Each row's location and scale, measured from OLS and in ``unit``.

        The scale lacks what ``total_scale`` adds. Without a ``response_se``, a row is exact.
        """
        coefficients = working_stack[..., : self.k_location]
        scale_part = _part(working_stack, self.scale_slice)
        if self.natural:
            return (coefficients / scale_part) @ rows.design, scale_part**-0.5
        scale: Values = 1.0
        if self.scale_origin is not None:
            log_sigma = (scale_part + self.scale_origin) @ rows.scale_design
            scale = np.exp(log_sigma - np.log(self.unit))
        elif self.k_scale:
            scale = np.exp(scale_part)
        if self.errors.measured:
            known = 0.0 if rows.sigma is None else rows.sigma
            scale = scale * np.hypot(known, self.errors.sigma or 0.0) / self.unit
        elif self.errors.sigma_per_row and rows.sigma is not None:
            scale = scale * rows.sigma / self.unit
        return coefficients @ rows.design, scale

    def indices(self, working_params: Array, rows: Regressors) -> tuple[Array, Array]:
        """Each row's location and scale in the response's units."""
        loc, scale = self.working_indices(working_params, rows)
        return (
            self.ols_fitted(rows) + self.unit * loc,
            np.broadcast_to(self.unit * scale, loc.shape),
        )

    def total_scale(self, working_params: Array, scale: Array) -> Array:
        """The deviation of a row's error and any further ones together."""
        for j, parameter in self.ancillary.items():
            if parameter.adds_variance:
                scale = np.hypot(scale, parameter.from_working(working_params[j]))
        return scale

    def distribution(self, working_params: Array, rows: Regressors) -> Truncated:
        """The distribution of each row's response given survival."""
        loc, scale = self.indices(working_params, rows)
        scale = self.total_scale(working_params, scale)
        soft = self.support(working_params, rows).stretches()
        family, support = self.family(working_params), rows.support
        return truncated(family, support.ends(), soft, loc, scale, support.curve)

    def to_params(self, working_stack: Array) -> Array:
        """The user's parameters, for one set of working ones or for a stack."""
        location = working_stack[..., : self.k_location]
        scale = _part(working_stack, self.scale_slice)
        if self.natural:
            location, scale = location / scale, self.unit * scale**-0.5
        elif self.scale_basis is not None:
            scale = (scale + self.scale_origin) @ self.scale_basis.to_original().T
        else:
            scale = self.unit * np.exp(scale)
        beta = (self.origin + self.unit * location) @ self.basis.to_original().T
        rest = [
            p.from_working(_part(working_stack, slice(j, j + 1)))
            for j, p in self.ancillary.items()
        ]
        others = [
            working_stack[..., part] @ self.others[name].to_original().T
            for name, part in self.other_slices.items()
        ]
        return np.concatenate([beta, scale, *rest, *others], axis=-1)

    def from_params(self, params: Array) -> Array:
        """The working parameters for the user's."""
        beta, scale = params[: self.k_location], params[self.scale_slice]
        location = (self.basis.to_whitened() @ beta - self.origin) / self.unit
        if self.natural:
            scale = (self.unit / scale) ** 2
            location = location * scale
        elif self.scale_basis is not None:
            scale = self.scale_basis.to_whitened() @ scale - self.scale_origin
        else:
            scale = np.log(scale / self.unit)
        rest = [p.to_working(params[j]) for j, p in self.ancillary.items()]
        others = [
            self.others[name].to_whitened() @ params[part]
            for name, part in self.other_slices.items()
        ]
        return np.concatenate([location, scale, rest, *others])

    def to_log_sigma(self, working_params: Array) -> tuple[Array, Array]:
        """The same fit in the terms of ``with_log_sigma()``, and the Jacobian of that map."""
        jacobian = np.eye(self.size)
        if not self.natural:
            return working_params, jacobian
        k, moved = self.k_location, working_params.copy()
        precision = working_params[k]
        moved[:k], moved[k] = working_params[:k] / precision, -0.5 * np.log(precision)
        jacobian[:k, :k] /= precision
        jacobian[: k + 1, k] = np.append(-moved[:k], -0.5) / precision
        return moved, jacobian

    def jacobian(self, working_params: Array) -> Array:
        """Derivative of the user's parameters in the working ones."""
        working_params, inner = self.to_log_sigma(working_params)
        scale = np.diag(self.unit * np.exp(working_params[self.scale_slice]))
        if self.scale_basis is not None:
            scale = self.scale_basis.to_original()
        rest = [
            1 / p.link_derivatives(p.from_working(working_params[j]))[0]
            for j, p in self.ancillary.items()
        ]
        location = self.unit * self.basis.to_original()
        others = (basis.to_original() for basis in self.others.values())
        return linalg.block_diag(location, scale, np.diag(rest), *others) @ inner

    def inverse_jacobian(self, params: Array) -> tuple[Array, Array]:
        """Derivatives of the working parameters of ``with_log_sigma()`` in the user's.

        Returns the Jacobian, and the second derivative of each coordinate in its
        own parameter; all other second derivatives are zero.
        """
        sigma = params[self.scale_slice]
        if self.scale_basis is None:
            scale = np.diag(1 / sigma)
            second = -1 / sigma**2
        else:
            scale = self.scale_basis.to_whitened()
            second = np.zeros(self.k_scale)
        location = self.basis.to_whitened() / self.unit
        rest = np.reshape(
            [p.link_derivatives(params[j]) for j, p in self.ancillary.items()], (-1, 2)
        )
        others = (basis.to_whitened() for basis in self.others.values())
        curvature = np.concatenate([np.zeros(self.k_location), second, rest[:, 1]])
        return (
            linalg.block_diag(location, scale, np.diag(rest[:, 0]), *others),
            np.pad(curvature, (0, self.size - len(curvature))),
        )


def least_squares(sample: Sample) -> tuple[Array, float]:
    """Whitened (weighted) OLS coefficients and the root mean squared residual."""
    design, offset = sample.regressors.design, sample.regressors.offset
    residual = sample.response if offset is None else sample.response - offset
    inverse = sample.inverse_gram()
    weights = sample.weights
    if weights is not None:
        weights = weights / weights.mean()
    coefficients = np.zeros(len(design))
    for _ in range(2):
        moment = design @ (residual if weights is None else weights * residual)
        step = inverse @ moment / len(sample)
        coefficients += step
        residual = residual - step @ design
        deviation = float(np.sqrt(np.average(residual**2, weights=weights)))
        # A second round removes the rounding error of a response far from zero.
        if np.abs(step).max() < 1e3 * deviation:
            break
    return coefficients, deviation
