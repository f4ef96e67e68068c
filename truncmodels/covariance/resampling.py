"""Bootstrap resamples, as the weights that they give to the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.sample import Sample

# Replicates times rows solved together: spreads the interpreter's overhead while
# the temporaries still fit in cache.
_STACK_CELLS = 16_384
# More rows than this are dealt at random into this many bundles, which are independent too and
# are drawn in their place. That adds 2% at most to the noise that the replicates have anyway.
_BUNDLES = 2**14
_BUNDLES_PER_REPLICATE = 32


def stack_size(rows: int) -> int:
    """How many reweighted fits to solve at once."""
    return max(_STACK_CELLS // rows, 1)


def stream(entropy: int, *key: int) -> np.random.Generator:
    """The random stream with this key, independent of every other key's."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


@dataclass(frozen=True)
class Resampler:
    """Draws units with replacement, a numbered stack of resamples at a time.

    A unit is a cluster if there are ``groups``, and otherwise an observation or a bundle.
    """

    sample: Sample
    entropy: int
    reps: int
    groups: Array | None = None

    @cached_property
    def units(self) -> Array | None:
        """Each row's unit; None if rows are drawn singly."""
        rows = len(self.sample)
        bundles = max(_BUNDLES, _BUNDLES_PER_REPLICATE * self.reps)
        if self.groups is not None or self.sample.counts is not None or rows <= bundles:
            return self.groups
        return stream(self.entropy, 0, 2).permutation(rows) % bundles

    @cached_property
    def _unit_count(self) -> int:
        return len(self.sample) if self.units is None else int(self.units.max()) + 1

    def stacks(self) -> range:
        """The numbers of the stacks."""
        return range(-(-self.reps // stack_size(len(self.sample))))

    def counts(self, stack: int) -> Array:
        """How often each unit is drawn, as a (replicates, units) array."""
        size = stack_size(len(self.sample))
        units = self._unit_count
        size = min(size, self.reps - stack * size)
        rng = stream(self.entropy, stack)
        copies = self.sample.counts
        if copies is not None and self.units is None:
            return rng.multinomial(int(copies.sum()), copies / copies.sum(), size).astype(float)
        picks = rng.integers(units, size=(size, units))
        picks += np.arange(size)[:, None] * units
        return np.bincount(picks.ravel(), minlength=picks.size).reshape(size, -1).astype(float)

    def row_weights(self, counts: Array, rows: Array | slice = slice(None)) -> Array:
        """The weights that some ``counts`` give to some rows."""
        sample = self.sample
        drawn = counts[:, rows] if self.units is None else counts.take(self.units[rows], axis=1)
        if sample.weights is None or (sample.frequency and self.units is None):
            return drawn
        return drawn * sample.weights[rows]

    def weights(self, stack: int) -> Array:
        """A stack's (replicates, rows) weights."""
        return self.row_weights(self.counts(stack))
