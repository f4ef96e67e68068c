"""The coordinates that the optimisers work in, and their map to the user's params.

A *point* holds whitened location coefficients, measured from the OLS fit in
units of its residual standard deviation, then the scale coordinates, then
``1 / df`` if that is estimated. The scale coordinates are whitened coefficients
of log sigma, except in the *natural* chart of the plain normal model, where the
point is (coefficients / sigma**2, 1 / sigma**2) and the log-likelihood is concave.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from truncmodels._typing import Array, Values
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.families import FAMILIES, Family
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.truncated import Truncated

#: A sigma this many times the OLS residual deviation counts as infinite: the
#: density is then exponential or flat on the set to four digits.
LARGEST_SIGMA = 100.0
#: Beyond this df the t distribution cannot be told from the normal.
LARGEST_DF = 500.0
# Where the search for df starts: tails as in much economic data.
_START_DF = 8.0


@dataclass(frozen=True)
class Errors:
    """What is assumed about the errors; ``None`` means estimated."""

    dist: str = "normal"
    df: float | None = None
    sigma: float | None = None

    @property
    def free_df(self) -> bool:
        """Whether the degrees of freedom are a parameter."""
        return FAMILIES[self.dist].has_df and self.df is None


@dataclass(frozen=True)
class Chart:
    """Coordinates for one model's parameters. Holds nothing per row."""

    errors: Errors
    basis: Basis
    origin: Array
    unit: float
    natural: bool
    scale_basis: Basis | None = None
    scale_origin: Array | None = None

    @classmethod
    def around_ols(
        cls, sample: Sample, errors: Errors, basis: Basis, scale_basis: Basis | None = None
    ) -> Chart:
        """The chart whose starting point is the sample's OLS fit."""
        origin, deviation = least_squares(sample)
        unit = errors.sigma or deviation
        scale_design, scale_origin = sample.regressors.scale_design, None
        if scale_design is not None:
            scale_origin = scale_design.mean(axis=1) * np.log(unit or 1.0)
        natural = errors == Errors() and scale_basis is None
        return cls(errors, basis, origin, unit, natural, scale_basis, scale_origin)

    @property
    def k_location(self) -> int:
        """The number of regression coefficients."""
        return len(self.origin)

    @property
    def k_scale(self) -> int:
        """The number of parameters of sigma."""
        if self.scale_basis is not None:
            return len(self.scale_basis)
        return int(self.errors.sigma is None)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.k_location + self.k_scale + self.errors.free_df

    @property
    def scale_slice(self) -> slice:
        """Where the scale coordinates lie in a point."""
        return slice(self.k_location, self.k_location + self.k_scale)

    @property
    def floor(self) -> float | None:
        """The least value of the last coordinate, if it has one."""
        if self.natural:
            return LARGEST_SIGMA**-2
        return 1 / LARGEST_DF if self.errors.free_df else None

    def start(self) -> Array:
        """The OLS fit."""
        point = np.zeros(self.size)
        if self.natural:
            point[-1] = 1
        elif self.errors.free_df:
            point[-1] = 1 / _START_DF
        return point

    def plain_normal(self) -> Chart:
        """The chart of the normal model with constant variance, on the same axes."""
        errors = Errors(sigma=self.errors.sigma)
        return Chart(errors, self.basis, self.origin, self.unit, errors.sigma is None)

    def in_logs(self) -> Chart:
        """The same model with log sigma as its scale coordinate."""
        return replace(self, natural=False)

    def family(self, points: Array) -> Family:
        """The error distribution at one point, or at each of a stack of them."""
        df: Values = self.errors.df
        if self.errors.free_df:
            df = 1 / (points[-1] if points.ndim == 1 else points[:, -1:])
        return FAMILIES[self.errors.dist](df)

    def centre(self, rows: Regressors) -> Array:
        """The OLS fitted values, from which working locations are measured."""
        fitted = self.origin @ rows.design
        return fitted if rows.offset is None else fitted + rows.offset

    def working_indices(self, points: Array, rows: Regressors) -> tuple[Array, Values]:
        """Each row's location and scale, from the centre and in the chart's unit."""
        coefficients = points[..., : self.k_location]
        scale_part = points[..., self.scale_slice]
        if self.natural:
            return (coefficients / scale_part) @ rows.design, scale_part**-0.5
        scale: Values = np.exp(scale_part) if self.k_scale else 1.0
        if self.scale_origin is not None:
            log_sigma = (scale_part + self.scale_origin) @ rows.scale_design
            scale = np.exp(log_sigma - np.log(self.unit))
        return coefficients @ rows.design, scale

    def indices(self, point: Array, rows: Regressors) -> tuple[Array, Array]:
        """Each row's location and scale in the response's units."""
        loc, scale = self.working_indices(point, rows)
        return (
            self.centre(rows) + self.unit * loc,
            np.broadcast_to(self.unit * scale, loc.shape),
        )

    def distribution(self, point: Array, rows: Regressors) -> Truncated:
        """The distribution of each row's response given survival."""
        loc, scale = self.indices(point, rows)
        return Truncated(self.family(point), rows.support.ends(), loc, scale)

    def to_params(self, points: Array) -> Array:
        """The user's parameters at a point, or at each of a stack of them."""
        location = points[..., : self.k_location]
        scale = points[..., self.scale_slice]
        if self.natural:
            location, scale = location / scale, self.unit * scale**-0.5
        elif self.scale_basis is not None:
            scale = (scale + self.scale_origin) @ self.scale_basis.to_original().T
        else:
            scale = self.unit * np.exp(scale)
        beta = (self.origin + self.unit * location) @ self.basis.to_original().T
        df = 1 / points[..., self.scale_slice.stop :]
        return np.concatenate([beta, scale, df], axis=-1)

    def from_params(self, params: Array) -> Array:
        """The point at the user's parameters."""
        beta, scale = params[: self.k_location], params[self.scale_slice]
        location = (self.basis.to_whitened() @ beta - self.origin) / self.unit
        if self.natural:
            scale = (self.unit / scale) ** 2
            location = location * scale
        elif self.scale_basis is not None:
            scale = self.scale_basis.to_whitened() @ scale - self.scale_origin
        else:
            scale = np.log(scale / self.unit)
        return np.concatenate([location, scale, 1 / params[self.scale_slice.stop :]])

    def to_logs(self, point: Array) -> tuple[Array, Array]:
        """The same fit as a point of ``in_logs()``, and the Jacobian of that map."""
        jacobian = np.eye(self.size)
        if not self.natural:
            return point, jacobian
        precision = point[-1]
        jacobian /= precision
        jacobian[:, -1] = np.append(-point[:-1] / precision**2, -0.5 / precision)
        return np.append(point[:-1] / precision, -0.5 * np.log(precision)), jacobian

    def jacobian(self, point: Array) -> Array:
        """Derivative of the user's parameters in the point."""
        point, inner = self.to_logs(point)
        scale = np.diag(self.unit * np.exp(point[self.scale_slice]))
        if self.scale_basis is not None:
            scale = self.scale_basis.to_original()
        df = np.diag(-(point[self.scale_slice.stop :] ** -2.0))
        location = self.unit * self.basis.to_original()
        return linalg.block_diag(location, scale, df) @ inner

    def inverse_jacobian(self, params: Array) -> tuple[Array, Array]:
        """Derivatives of the point of ``in_logs()`` in the user's parameters.

        Returns the Jacobian, and the second derivative of each coordinate in its
        own parameter; all other second derivatives are zero.
        """
        sigma, df = params[self.scale_slice], params[self.scale_slice.stop :]
        if self.scale_basis is None:
            scale, bend = np.diag(1 / sigma), -1 / sigma**2
        else:
            scale, bend = self.scale_basis.to_whitened(), np.zeros(self.k_scale)
        location = self.basis.to_whitened() / self.unit
        return (
            linalg.block_diag(location, scale, np.diag(-1 / df**2)),
            np.concatenate([np.zeros(self.k_location), bend, 2 / df**3]),
        )


def least_squares(sample: Sample) -> tuple[Array, float]:
    """Whitened (weighted) OLS coefficients and the root mean squared residual."""
    design, offset = sample.regressors.design, sample.regressors.offset
    residual = sample.response if offset is None else sample.response - offset
    gram, weights = np.eye(len(design)), sample.weights
    if weights is not None:
        weights = weights / weights.mean()
        parts = ((design[:, b] * weights[b]) @ design[:, b].T for b in sample.blocks())
        gram = sum(parts, np.zeros_like(gram)) / len(sample)
    coefficients = np.zeros(len(design))
    for _ in range(2):
        moment = design @ (residual if weights is None else weights * residual)
        step = np.linalg.solve(gram, moment / len(sample))
        coefficients += step
        residual = residual - step @ design
        deviation = float(np.sqrt(np.average(residual**2, weights=weights)))
        # A second round removes the rounding error of a response far from zero.
        if np.abs(step).max() < 1e3 * deviation:
            break
    return coefficients, deviation
