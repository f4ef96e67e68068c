"""The likelihood of groups of censored rows that share a normal effect.

A row's latent response is ``x'beta + sigma_u * v + sigma * e``, where v is standard normal and
the same in a group. A group's score is the mean over v, given its rows, of their scores. Its
information is the mean of theirs, less the variance of that score (Louis 1982).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from truncmodels._typing import Array
from truncmodels.estimators.optimisers.newton import Status, maximize
from truncmodels.estimators.optimisers.warm_start import warm_start
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.distributions.normal import Normal
from truncmodels.likelihood.links import Ancillary
from truncmodels.likelihood.objective import Evaluation, Objective
from truncmodels.likelihood.recorded import in_own_units
from truncmodels.likelihood.responses import censor, response_terms
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.likelihood.truncated import Truncated
from truncmodels.models.random_effects import quadrature
from truncmodels.postestimation.residuals import generalized_residuals

SIGMA_U = Ancillary("sigma_u", "size", start=0.5, adds_variance=True)

# Groups are handled about this many rows at a time, and nodes this many cells at a time.
_ROWS, _CELLS = 8192, 60_000
# The search starts from the maximum for about this many groups.
_PILOT_GROUPS = 500


class _Groups:
    """Whole groups in order, at some working parameters. ``rows`` are their positions."""

    def __init__(self, objective: Objective, rows: Array, working_params: Array) -> None:
        self.objective, self.rows, self.working_params = objective, rows, working_params
        self.sample = sample = objective.sample.take(rows)
        parameterization = objective.parameterization
        first = np.append(True, np.diff(np.asarray(sample.panel)) != 0)
        self.starts, self.group = np.flatnonzero(first), np.cumsum(first) - 1
        origin = parameterization.ols_fitted(sample.regressors)
        self.bounds = (np.asarray(sample.bounds) - origin) / parameterization.unit
        self.loc, self.scale = parameterization.working_indices(
            working_params, sample.regressors
        )
        self.sigma_u = working_params[-1]

    def terms(self, effects: Array, order: int) -> RowTerms:
        """The (nodes, rows) terms at (nodes, groups) standardised effects."""
        loc = self.loc + self.sigma_u * effects.take(self.group, axis=1)
        return response_terms(Normal(), self.bounds, list(WHOLE_LINE), loc, self.scale, order)

    def totals(self, values: Array) -> Array:
        """Sums over each group's rows."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def log_density(self, effects: Array, order: int) -> list[Array]:
        """Of the effects and the rows together, as ``quadrature`` asks for it."""
        terms = self.terms(effects, order)
        parts = [self.totals(terms.loglike) + Normal().logpdf(effects)]
        if order:
            parts.append(self.sigma_u * self.totals(terms.score[0]) - effects)
        if order == 2:
            curvature = np.maximum(self.totals(terms.information[0][0]), 0)
            parts.append(self.sigma_u**2 * curvature + 1)
        return parts

    def some(self, chosen: Array) -> _Groups:
        """The groups in a mask."""
        if chosen.all():
            return self
        return _Groups(self.objective, self.rows[chosen[self.group]], self.working_params)


class _Posterior(NamedTuple):
    """Groups with their (nodes, groups) effects and shares, and the rows' terms there."""

    groups: _Groups
    effects: Array
    shares: Array
    loglike: Array
    terms: RowTerms

    def mean_terms(self) -> RowTerms:
        """The mean of each row's terms, in its location, its log scale and sigma_u.

        The rows of a group share its log-likelihood equally.
        """
        group, terms = self.groups.group, self.terms
        shares = self.shares.take(group, axis=1)
        effects = self.effects.take(group, axis=1)
        tilted = shares * effects

        def mean(weights: Array, values: Array) -> Array:
            return np.einsum("qn,qn->n", weights, values)[None]

        (own,), (mixed, _) = terms.information
        last = [mean(tilted, own), mean(tilted, mixed), mean(tilted * effects, own)]
        return RowTerms(
            (self.loglike / np.bincount(group))[None, group],
            [*(mean(shares, score) for score in terms.score), mean(tilted, terms.score[0])],
            [*([mean(shares, part) for part in row] for row in terms.information), last],
        )

    def score_variance(self, weights: Array) -> Array:
        """The weighted sum over groups of the variance of their score."""
        groups, (nodes, count) = self.groups, self.effects.shape
        rows = len(groups.rows)
        starts = np.append(groups.starts + rows * np.arange(nodes)[:, None], nodes * rows)
        layout = np.tile(np.arange(rows), nodes), starts
        parts = [
            sparse.csr_array((self.terms.score[c].ravel(), *layout), (nodes * count, rows))
            @ d.T
            for c, _, d in groups.objective._linear_predictors(groups.sample.regressors)[:-1]
        ]
        last = self.effects * groups.totals(self.terms.score[0])
        scores = np.column_stack([*parts, last.ravel()]).reshape(nodes, count, -1)
        scores -= np.einsum("qg,qgp->gp", self.shares, scores)
        scores *= np.sqrt(self.shares * weights)[:, :, None]
        flat = scores.reshape(nodes * count, -1)
        return flat.T @ flat


@dataclass(frozen=True)
class RandomEffects(Objective):
    """The groups are the sample's ``panel``. Weights must be the same within a group."""

    _known_terms: dict[bytes, RowTerms] = field(default_factory=dict, init=False)

    @cached_property
    def _chunks(self) -> list[Array]:
        """The positions of the rows, by group, cut between groups."""
        panel = np.asarray(self.sample.panel)
        order = np.argsort(panel, kind="stable")
        cuts = np.unique(np.searchsorted(panel[order], panel[order[::_ROWS]]))
        return [order[a:b] for a, b in pairwise([*cuts, len(order)])]

    def _posteriors(self, working_params: Array) -> Iterator[_Posterior]:
        """Every group once, on the fewest nodes that are accurate for it."""
        for rows in self._chunks:
            groups = _Groups(self, rows, working_params)
            where = quadrature.find_range(groups.log_density, len(groups.starts))
            pending = np.ones(len(groups.starts), dtype=bool)
            for count in quadrature.NODES:
                # A group that is far from normal would fail on the fewest nodes.
                trying = pending & (where.is_normal | (count > quadrature.NODES[0]))
                sizes = np.bincount(groups.group) * trying
                batches = (np.cumsum(sizes) - sizes) * count // _CELLS
                for batch in np.unique(batches[trying]):
                    chosen = trying & (batches == batch)
                    found, accurate = self._posterior(
                        groups.some(chosen), where.take(chosen), count
                    )
                    pending[chosen] = ~accurate
                    if accurate.any():
                        yield found
                if not pending.any():
                    break

    @staticmethod
    def _posterior(
        groups: _Groups, where: quadrature.Range, count: int
    ) -> tuple[_Posterior, Array]:
        """That of the groups for which so many nodes are accurate, and which those are."""
        effects, lengths = where.nodes(count)
        terms = groups.terms(effects, 2)
        log_densities = groups.totals(terms.loglike) + Normal().logpdf(effects)
        loglike, shares, accurate = quadrature.integrate(log_densities, lengths, where)
        if count == quadrature.NODES[-1]:
            # Only a sigma that is on its way to zero needs more. The search then stops short.
            loglike, accurate = np.where(accurate, loglike, np.nan), accurate | True
        if accurate.any() and not accurate.all():
            kept = accurate[groups.group]
            terms = terms.map(lambda part: part.compress(kept, axis=1))
            groups, loglike = groups.some(accurate), loglike[accurate]
            effects, shares = effects[:, accurate], shares[:, accurate]
        return _Posterior(groups, effects, shares, loglike, terms), accurate

    def evaluate(self, working_stack: Array, weights: Array | None = None) -> Evaluation:
        count, size = working_stack.shape
        total = Evaluation(
            np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        )
        for j, working_params in enumerate(working_stack):
            with np.errstate(all="ignore"):
                for found in self._posteriors(working_params):
                    groups = found.groups
                    own = (
                        np.ones(len(groups.rows))
                        if weights is None
                        else weights[j, groups.rows]
                    )
                    part = slice(None), found.mean_terms(), groups.sample.regressors
                    for whole, added in zip(
                        total, self._total(working_params[None], [part], own)
                    ):
                        whole[j] += added[0]
                    total.information[j] -= found.score_variance(own[groups.starts])
        return total

    def block_terms(self, working_stack: Array, block: slice) -> tuple[RowTerms, Regressors]:
        """Each row's share of its group's terms, for one fit."""
        if (known := self._known_terms.get(working_stack.tobytes())) is None:
            with np.errstate(all="ignore"):
                found = [
                    (p.groups.rows, p.mean_terms()) for p in self._posteriors(working_stack[0])
                ]
            order = np.argsort(np.concatenate([rows for rows, _ in found]))
            first, *others = (terms for _, terms in found)
            known = first.map(lambda *parts: np.hstack(parts)[:, order], *others)
            self._known_terms.clear()
            self._known_terms[working_stack.tobytes()] = known
        return known.map(lambda part: part[:, block].copy()), self.sample.regressors.take(block)

    def pooled(self) -> Objective:
        """The likelihood without the effects."""
        return Objective(self.sample, replace(self.parameterization, extra=()))

    def own_start(self) -> Array:
        """The maximum for some of the groups, or the pooled fit with its variance split."""
        panel = np.asarray(self.sample.panel)
        if (every := np.count_nonzero(np.bincount(panel)) // _PILOT_GROUPS) > 3:
            pilot = replace(self, sample=self.sample.take(panel % every == 0))
            solution = maximize(pilot, pilot.own_start()[None], tolerance=1.0, maxiter=20)
            if solution.status[0] == Status.CONVERGED:
                return solution.working_stack[0]
        pooled, parameterization = self.pooled(), self.parameterization
        start = maximize(pooled, warm_start(pooled)[None], tolerance=1.0).working_stack[0]
        # The share of the variance that is the groups' is the correlation of their residuals.
        residuals, sizes = generalized_residuals(pooled, start), np.bincount(panel)
        products = np.sum(np.bincount(panel, residuals) ** 2) - residuals @ residuals
        share = products / max(sizes @ (sizes - 1), 1) / np.mean(residuals**2)
        share = float(np.clip(np.nan_to_num(share), 0.05, 0.95))
        scale = np.mean(parameterization.working_indices(start, self.sample.regressors)[1])
        design = self.sample.regressors.scale_design
        start[parameterization.scale_slice] += (
            np.log(1 - share) / 2 * (1.0 if design is None else design.mean(axis=1))
        )
        return np.append(start, scale * np.sqrt(share))

    def draw(self, working_params: Array, rng: np.random.Generator) -> Sample:
        panel, rows = np.asarray(self.sample.panel), self.sample.regressors
        loc, scale = self.parameterization.indices(working_params, rows)
        effects = (
            self.parameterization.unit * working_params[-1] * rng.normal(size=panel.max() + 1)
        )
        y, bounds = censor(rng.normal(loc + effects[panel], scale), *rows.caps or ())
        return replace(self.sample, response=y, bounds=bounds)

    def imputed(self, working_params: Array, rng: np.random.Generator | None = None) -> Array:
        """The other rows of a group tell of its effect."""
        values, parameterization = self.sample.recorded().copy(), self.parameterization
        with np.errstate(all="ignore"):
            for groups, effects, shares, _, _ in self._posteriors(working_params):
                sample, open_rows = groups.sample, ~groups.sample.exact
                if rng is not None:
                    node = (shares.cumsum(axis=0) > rng.random(shares.shape[1])).argmax(axis=0)
                    effects, shares = (
                        np.take_along_axis(effects, node[None], 0),
                        shares[:1] ** 0,
                    )
                part, group = sample.take(open_rows), groups.group[open_rows]
                loc, scale = parameterization.indices(working_params, part.regressors)
                total = np.zeros(len(part))
                for effect, share in zip(effects, shares) if len(part) else ():
                    moved = loc + parameterization.unit * groups.sigma_u * effect[group]
                    law = Truncated(Normal(), [tuple(np.asarray(part.bounds))], moved, scale)
                    law = in_own_units(law, sample.transformation)
                    total += share[group] * (law.mean() if rng is None else law.rvs(None, rng))
                values[groups.rows[open_rows]] = total
        return values
