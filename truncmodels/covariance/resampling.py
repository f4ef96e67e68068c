"""Bootstrap resamples, as the weights that they give to the rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.sample import BLOCK_ROWS, Sample

# Replicates times rows solved together: spreads the interpreter's overhead while
# the temporaries still fit in cache.
_STACK_CELLS = 16_384


def stack_size(rows: int) -> int:
    """How many reweighted fits to solve at once."""
    return max(_STACK_CELLS // rows, 1)


def stream(entropy: int, *key: int) -> np.random.Generator:
    """The random stream with this key, independent of every other key's."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


@dataclass(frozen=True)
class Resampler:
    """Draws observations, or clusters, with replacement, a numbered stack at a time."""

    sample: Sample
    entropy: int
    reps: int
    groups: Array | None = None

    def stacks(self) -> range:
        """The numbers of the stacks."""
        return range(-(-self.reps // stack_size(len(self.sample))))

    def blocks(self, stack: int) -> Iterator[Array]:
        """A stack's (replicates, rows) weights for each of the sample's blocks."""
        sample, size = self.sample, stack_size(len(self.sample))
        size = min(size, self.reps - stack * size)
        rng, blocks = stream(self.entropy, stack), list(sample.blocks())
        if self.groups is not None:
            count = int(self.groups.max()) + 1
            drawn = _uniform_counts(rng, np.full(size, count), count)
            parts = (drawn[:, self.groups[block]] for block in blocks)
        else:
            counts = sample.counts
            sizes = [b.stop - b.start if counts is None else counts[b].sum() for b in blocks]
            # Sharing the draws out among the blocks first keeps the counting in cache.
            draws = rng.multinomial(int(sample.nobs), np.divide(sizes, sample.nobs), size)
            if counts is not None:
                for block, total, number in zip(blocks, sizes, draws.T):
                    yield rng.multinomial(number, counts[block] / total)
                return
            parts = (_uniform_counts(rng, n, rows) for n, rows in zip(draws.T, sizes))
        for block, part in zip(blocks, parts):
            yield part if sample.weights is None else part * sample.weights[block]

    def weights(self, stack: int) -> Array:
        """A stack's weights for all rows."""
        return np.hstack(list(self.blocks(stack)), dtype=float)


def _uniform_counts(rng: np.random.Generator, draws: Array, cells: int) -> Array:
    """How often each cell comes up, for each number of uniform draws."""
    total = int(draws.sum())
    if cells == BLOCK_ROWS:
        # A power of two needs no rejection step: 16 raw bits give a draw.
        raw = rng.bit_generator.random_raw(total // 4 + 1).astype("<u8", copy=False)
        picks = raw.view("<u2")[:total] & (cells - 1)
    else:
        picks = rng.integers(cells, size=total)
    if len(draws) > 1:
        picks = picks + np.repeat(np.arange(len(draws)) * cells, draws)
    return np.bincount(picks, minlength=len(draws) * cells).reshape(len(draws), cells)
