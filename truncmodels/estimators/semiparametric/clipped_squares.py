"""The sum of squares of residuals from fitted values that are clipped to a window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.estimators.semiparametric.clipped_loss import ClippedLoss
from truncmodels.likelihood.objective import weighted_grams

_MAX_STEPS = 60
# A descent ends when a step this short fails, or gains this share of an average row's loss.
_SHORTEST_STEP = 1e-3
_LEAST_GAIN = 1e-4


@dataclass(frozen=True)
class ClippedSquares(ClippedLoss):
    """The sum of ``weights * (y - clip(coefficients @ design, lower, upper))**2``."""

    # Each exact line search would sort the rows, for a small part of a standard error.
    polishes_large_samples = False

    def losses(self, coefficients: Array, weights: Array) -> Array:
        residual = self.y - np.clip(coefficients @ self.design, self.lower, self.upper)
        return np.einsum("...i,...i->...", residual * residual, weights)

    def pulls(self, fitted: Array) -> Array:
        """Each row's residual while its fitted value is inside its window, and else zero."""
        return (self.y - fitted) * self.inside(fitted)

    def _typical(self, losses: Array) -> Array:
        """A typical row's loss."""
        return losses / len(self.y)

    def _newton_steps(self, coefficients: Array, weights: Array) -> Array:
        """The moves to least squares on the active rows."""
        fitted = coefficients @ self.design
        used = weights * self.inside(fitted)
        gram = weighted_grams(self.design, used, self.design) + 1e-8 * np.eye(len(self.design))
        moment = (weights * self.pulls(fitted)) @ self.design.T
        return np.linalg.solve(gram, moment[:, :, None])[:, :, 0]

    def descend(self, starts: Array, weights: Array) -> tuple[Array, Array]:
        minima = starts.copy()
        losses = self.losses(starts, weights)
        live = np.arange(len(starts))
        lengths = np.ones(len(starts))
        steps = np.zeros_like(starts)
        moved = live
        for _ in range(_MAX_STEPS):
            if len(moved):
                steps[moved] = self._newton_steps(minima[moved], weights[moved])
            trials = minima[live] + lengths[live, None] * steps[live]
            gains = losses[live] - self.losses(trials, weights[live])
            moved = live[gains > 0]
            minima[moved], losses[moved] = trials[gains > 0], (losses[live] - gains)[gains > 0]
            # Trimming hides part of each move, so successful steps are lengthened.
            lengths[live] = np.where(
                gains > 0, np.minimum(1.5 * lengths[live], 2), lengths[live] / 4
            )
            settled = (gains >= 0) & (gains < _LEAST_GAIN * self._typical(losses[live]))
            live = live[~settled & (lengths[live] > _SHORTEST_STEP)]
            if not len(live):
                break
        return minima, losses

    def _lowest_on_line(self, start: Array, direction: Array, weights: Array) -> Array:
        """The global minimum along a line, from the quadratic on each piece of it."""
        fitted, speed = start @ self.design, direction @ self.design
        rows = (np.abs(speed) > 1e-9 * np.abs(speed).max()) & (self.lower < self.upper)
        if not rows.any():
            return start
        fitted, speed, w, y = fitted[rows], speed[rows], weights[rows], self.y[rows]
        times = np.sort(
            [(end[rows] - fitted) / speed for end in (self.lower, self.upper)], axis=0
        )
        # Nothing further than this from the start is a candidate, which keeps the sums exact.
        times = times.clip(*(10 * np.array([-1, 1]) / np.sqrt(np.mean(speed**2)))).ravel()
        order = np.argsort(times)
        signs = np.repeat([1.0, -1.0], len(y))
        curvature, pull = (
            np.cumsum((signs * np.tile(w * speed * part, 2))[order])[:-1]
            for part in (speed, y - fitted)
        )
        first, last = times[order][:-1], times[order][1:]
        best = np.clip(pull / np.maximum(curvature, 1e-300), first, last)

        def change(until: Array) -> Array:
            return (until - first) * (curvature * (until + first) - 2 * pull)

        before = np.cumsum(change(last)) - change(last)
        return start + best[(before + change(best)).argmin()] * direction

    def polish(self, start: Array, weights: Array, rng: np.random.Generator) -> Array:
        best = start
        loss = self.losses(start, weights)
        failures = 0
        for _ in range(10 * _MAX_STEPS):
            fitted = best @ self.design
            distance = np.minimum(np.abs(fitted - self.lower), np.abs(fitted - self.upper))
            edges = self.design[:, (distance < 1e-9) & (self.lower < self.upper)]
            edges = np.unique(edges.round(12), axis=1)
            # Slide along the edges; if that fails, let some of them go.
            held = edges[:, rng.random(edges.shape[1]) < (0.6 if failures else 1)]
            free = linalg.null_space(held.T, 1e-9) if held.size else np.eye(len(best))
            used = weights * (self.inside(fitted) & (distance >= 1e-9))
            design = free.T @ self.design
            moment = design @ (used * (self.y - fitted))
            move = np.linalg.lstsq((design * used) @ design.T, moment, rcond=None)[0]
            if failures % 2:
                move = rng.standard_normal(len(move))
            trial = self._lowest_on_line(best, free @ move, weights)
            gain = loss - self.losses(trial, weights)
            if gain > 0:
                best = trial
                loss = loss - gain
            failures = 0 if gain > 1e-13 * loss else failures + 1
            if failures > 10:
                break
        return best
