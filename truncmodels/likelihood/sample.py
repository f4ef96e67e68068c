"""The rows that a fit works on."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from truncmodels._typing import Array, Rows, Values
from truncmodels.likelihood.lines import LIMIT, Line
from truncmodels.likelihood.support import Support, take
from truncmodels.likelihood.survival_set import SurvivalSet, clipped
from truncmodels.likelihood.transformation import IDENTITY, LOG_ZERO, Transformation

#: Rows handled at once, so that the temporaries of a pass stay in cache.
BLOCK_ROWS = 8192
# Rounding a z to this many decimals keeps a row that is on a limit from falling just outside.
_Z_DECIMALS = 12


def group_means(values: Array, weights: Array, groups: Array) -> Array:
    """The weighted mean within each group, along the last axis."""
    totals = np.apply_along_axis(lambda row: np.bincount(groups, weights * row), -1, values)
    return totals / np.bincount(groups, weights)


@dataclass(frozen=True)
class Regressors:
    """Everything about some rows but their response. Rows lie along the last axis.

    Attributes
    ----------
    design, scale_design : ndarray
        The whitened regressors of the location and of log sigma.
    sigma : ndarray, optional
        Each row's error scale, if that is known.
    caps : pair of float or ndarray, optional
        The limits at which a response would be censored, if they are known.
    others : dict
        The whitened regressors of each further equation that the model has, by its name.
    absent : dict
        For an equation that some rows cannot be in, which rows those are. Their whitened
        regressors are zero.
    limit_design : ndarray, optional
        The whitened terms of ``limit_formula``.
    """

    design: Array
    support: Support
    scale_design: Array | None = None
    offset: Array | None = None
    sigma: Array | None = None
    caps: tuple[Values, Values] | None = None
    others: Mapping[str, Array] = field(default_factory=dict)
    absent: Mapping[str, Array] = field(default_factory=dict)
    limit_design: Array | None = None

    def __len__(self) -> int:
        return self.design.shape[1]

    @property
    def designs(self) -> dict[str, Array]:
        """The whitened regressors of every equation."""
        own = {"location": self.design, "scale": self.scale_design, LIMIT: self.limit_design}
        return {name: d for name, d in own.items() if d is not None} | dict(self.others)

    def with_designs(self, designs: Mapping[str, Array]) -> Regressors:
        """The same rows with other regressors in some equations, which moving ends follow."""
        others = self.designs | dict(designs)
        location, scale = others.pop("location"), others.pop("scale", None)
        limit = others.pop(LIMIT, None)
        rows = replace(
            self, design=location, scale_design=scale, others=others, limit_design=limit
        )
        return replace(rows, support=rows.ending_at(line for line, _ in self.support.moving))

    def ending_at(self, lines: Iterable[Line]) -> Support:
        """The rows' support with these moving ends, in place of any others."""
        return self.support.along((line, line.terms.values(self.designs)) for line in lines)

    def lacking(self, unused: Collection[str] = ()) -> Array:
        """Which rows are absent from some equation, the ``unused`` ones aside."""
        masks = [mask for name, mask in self.absent.items() if name not in unused]
        return np.logical_or.reduce([np.zeros(len(self), dtype=bool), *masks])

    def take(self, rows: Rows) -> Regressors:
        """Some of the rows."""
        return Regressors(
            take(self.design, rows),
            self.support.take(rows),
            take(self.scale_design, rows),
            take(self.offset, rows),
            take(self.sigma, rows),
            self._with_caps(lambda cap: cap[rows]),
            {name: take(design, rows) for name, design in self.others.items()},
            {name: mask[rows] for name, mask in self.absent.items()},
            take(self.limit_design, rows),
        )

    def averaged(self, weights: Array, groups: Array) -> Regressors:
        """A row for each group, with its weighted mean of everything and its commonest set."""

        def mean(values: Array | None) -> Any:
            return None if values is None else group_means(values, weights, groups)

        support = self.support
        moving = tuple((line, mean(terms)) for line, terms in support.moving)
        support, group = replace(support, moving=moving, units=mean(support.units)), None
        if support.groups is not None:
            totals = np.zeros((groups.max() + 1, support.groups.max() + 1))
            np.add.at(totals, (groups, support.groups), weights)
            group = totals.argmax(axis=1)
        return Regressors(
            mean(self.design),
            replace(support, left=mean(support.left), right=mean(support.right), groups=group),
            mean(self.scale_design),
            mean(self.offset),
            mean(self.sigma),
            self._with_caps(mean),
            {name: mean(design) for name, design in self.others.items()},
            limit_design=mean(self.limit_design),
        )

    def _with_caps(self, change: Callable[[Array], Array]) -> Any:
        return self.caps and tuple(change(cap) if np.ndim(cap) else cap for cap in self.caps)

    def transformed(self, transformation: Transformation) -> Regressors:
        """The same rows with their given limits and caps on the errors' scale."""
        if not transformation:
            return self
        caps: Any = self.caps and tuple(
            np.maximum(transformation.forward(cap), np.where(np.isinf(cap), cap, LOG_ZERO))
            for cap in self.caps
        )
        return replace(self, support=self.support.transformed(transformation), caps=caps)

    def uncensored(self) -> Regressors:
        """The same rows given that they are not censored: their caps become limits."""
        if self.caps is None:
            return self
        support, (left, right) = self.support, self.caps
        if np.ndim(left):
            support = replace(
                support,
                left=np.maximum(left, -np.inf if support.left is None else support.left),
            )
        if np.ndim(right):
            support = replace(
                support,
                right=np.minimum(right, np.inf if support.right is None else support.right),
            )
        outer = (
            -np.inf if np.ndim(left) or left == LOG_ZERO else left,
            np.inf if np.ndim(right) else right,
        )
        common = SurvivalSet((a, b) for a, b in clipped(list(support.common), *outer) if a < b)
        return replace(self, support=replace(support, common=common), caps=None)


@dataclass(frozen=True)
class Sample:
    """Responses with their regressors and weights.

    Attributes
    ----------
    frequency : bool
        Whether the weights count repeated rows. Otherwise they are sampling
        weights, scaled to average one.
    orthonormal : bool
        Whether the design was whitened on these very rows.
    bounds : ndarray, optional
        The (2, rows) bounds of responses that may be censored or binned; equal if exact.
        ``response`` is then a value between them, for starting points and plots, or NaN if
        the row has none.
    panel : ndarray, optional
        The number of each row's group, if each group has an effect of its own.
    transformation : Transformation
        What was done to the responses and all their limits.
    """

    response: Array
    regressors: Regressors
    weights: Array | None = None
    frequency: bool = False
    orthonormal: bool = True
    bounds: Array | None = None
    panel: Array | None = None
    transformation: Transformation = IDENTITY

    def __len__(self) -> int:
        return len(self.response)

    @property
    def support(self) -> Support:
        """Where the responses can lie."""
        return self.regressors.support

    @property
    def counts(self) -> Array | None:
        """How many observations each row stands for; None if one each."""
        return self.weights if self.frequency else None

    @property
    def nobs(self) -> float:
        """The number of observations."""
        return float(len(self) if self.counts is None else self.counts.sum())

    @property
    def sampling_weighted(self) -> bool:
        """Whether the likelihood is a weighted pseudo-likelihood."""
        return self.weights is not None and not self.frequency

    @property
    def is_plain(self) -> bool:
        """Whether each row's likelihood is a density over the mass of sharp intervals."""
        return self.support.is_sharp and self.bounds is None

    @property
    def exact(self) -> Array:
        """Which responses are known exactly."""
        return np.ones(len(self), dtype=bool) if self.bounds is None else np.equal(*self.bounds)

    def transformed(self, transformation: Transformation) -> Sample:
        """The same on the errors' scale. A row censored at zero has no response there."""
        if not transformation:
            return self
        y, bounds = transformation.forward(self.response), self.bounds
        if bounds is not None:
            bounds = transformation.forward(bounds)
            np.maximum(bounds[1], LOG_ZERO, out=bounds[1])
            y = np.where(y != -np.inf, y, np.where(bounds[1] > LOG_ZERO, bounds[1], np.nan))
        rows = self.regressors.transformed(transformation)
        return replace(
            self, response=y, regressors=rows, bounds=bounds, transformation=transformation
        )

    def on_limits_scale(self) -> Sample:
        """The same with z as the response, if the limits are on z. It is for counting rows."""
        if (units := self.support.units) is None:
            return self
        z = np.round(self.response / units, _Z_DECIMALS)
        return replace(self.within(replace(self.support, units=None)), response=z)

    def recorded(self) -> Array:
        """The responses in their own units."""
        y = self.response
        if self.transformation and self.bounds is not None:
            y = np.where(self.bounds[1] == LOG_ZERO, LOG_ZERO, y)
        return self.transformation.recorded(y)

    def log_jacobian(self) -> Array:
        """What each row's log-likelihood gains in the response's own units."""
        return np.where(self.exact, self.transformation.log_slope(self.response), 0.0)

    def uncensored(self) -> Sample:
        """The rows with exact responses, as the truncated sample that they are."""
        rows = self.take(np.flatnonzero(self.exact))
        return replace(rows, regressors=rows.regressors.uncensored(), bounds=None)

    def lacks_response(self) -> Array:
        """Which rows have no response, or not all its regressors."""
        return np.isnan(self.response) | self.regressors.absent.get("location", False)

    def with_response(self) -> Sample:
        """The others, which OLS can use."""
        if self.bounds is None:
            return self
        unusable = self.lacks_response()
        return self.take(np.flatnonzero(~unusable)) if unusable.any() else self

    def full_weights(self) -> Array:
        """The weights, as ones if there are none."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def inverse_gram(self) -> Array:
        """The inverse of the weighted mean cross-products of the regressors."""
        design = self.regressors.design
        if self.weights is None and self.orthonormal:
            return np.eye(len(design))
        weights = self.full_weights()
        parts = ((design[:, b] * weights[b]) @ design[:, b].T for b in self.blocks())
        return np.linalg.pinv(sum(parts, np.zeros(1)) / weights.sum(), 1e-13, hermitian=True)

    def take(self, rows: Rows) -> Sample:
        """Some of the rows."""
        return Sample(
            self.response[rows],
            self.regressors.take(rows),
            take(self.weights, rows),
            self.frequency,
            orthonormal=False,
            bounds=take(self.bounds, rows),
            panel=take(self.panel, rows),
            transformation=self.transformation,
        )

    def blocks(self, multiple: int = 1) -> Iterator[slice]:
        """Slices that cover the rows, each a ``multiple`` of the usual length."""
        for start in range(0, len(self), multiple * BLOCK_ROWS):
            yield slice(start, min(start + multiple * BLOCK_ROWS, len(self)))

    def on(self, survival_set: SurvivalSet) -> Sample:
        """The same rows with another common set."""
        return self.within(replace(self.support, common=survival_set))

    def within(self, support: Support) -> Sample:
        """The same rows with another support."""
        return replace(self, regressors=replace(self.regressors, support=support))
