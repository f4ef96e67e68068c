"""Ways of cutting a real regression on purpose, and whether a fit found the cut."""

from typing import NamedTuple

import numpy as np


class Shape(NamedTuple):
    """Rows are lost between pairs of percentiles of the response.

    A share ``leak`` of them gets through. The limits vary from row to row by ``blur``
    deviations of the response. If ``heaped``, the response is first recorded at three
    precisions. With ``other_group``, a random half of the rows loses those percentiles instead.
    With a ``slope``, the limits move by that many deviations of the response for one of a
    regressor. Which regressor, and which way, is drawn at random.
    """

    lost: tuple = ()
    leak: float = 0.0
    blur: float = 0.0
    heaped: bool = False
    other_group: tuple = ()
    slope: float = 0.0


LOW, HIGH, MIDDLE = ((0, 30),), ((70, 100),), ((35, 65),)

#: The learner's constants are chosen on these shapes, and on the regressions kept for tuning.
TUNING = {
    "nothing": Shape(),
    "lowest 30%": Shape(LOW),
    "lowest 30%, 1% leak": Shape(LOW, leak=0.01),
    "lowest 30%, 20% leak": Shape(LOW, leak=0.2),
    "lowest 30%, blurred": Shape(LOW, blur=0.1),
    "lower half": Shape(((0, 50),)),
    "middle 30%": Shape(MIDDLE),
    "middle 30%, 2% leak": Shape(MIDDLE, leak=0.02),
    "middle 30%, 15% leak": Shape(MIDDLE, leak=0.15),
    "lowest 10%": Shape(((0, 10),)),
    "nothing, heaped": Shape(heaped=True),
    "lowest 30%, heaped": Shape(LOW, heaped=True),
}
#: Nothing may be tuned on these.
SET_ASIDE = {
    "highest 30%": Shape(HIGH),
    "highest 30%, 1% leak": Shape(HIGH, leak=0.01),
    "highest 30%, 20% leak": Shape(HIGH, leak=0.2),
    "highest 30%, blurred": Shape(HIGH, blur=0.1),
    "highest 60%": Shape(((40, 100),)),
    "lower half, 10% leak": Shape(((0, 50),), leak=0.1),
    "15% at each end": Shape(((0, 15), (85, 100))),
    "middle 10%": Shape(((45, 55),)),
    "middle 10%, 10% leak": Shape(((45, 55),), leak=0.1),
    "middle 60%": Shape(((20, 80),)),
    "middle 60%, 10% leak": Shape(((20, 80),), leak=0.1),
    "two gaps": Shape(((20, 35), (60, 80))),
    "two gaps, 5% leak": Shape(((20, 35), (60, 80)), leak=0.05),
    "middle 30%, 15% leak, heaped": Shape(MIDDLE, leak=0.15, heaped=True),
    "lowest 20% or 40% by group": Shape(((0, 20),), other_group=((0, 40),)),
    "lowest 20% or 40% by group, 10% leak": Shape(((0, 20),), 0.1, other_group=((0, 40),)),
}
#: Limits that move. The costs were chosen on the first three, and on no other.
MOVING = {
    "nothing": Shape(),
    "lowest 30%, fixed": Shape(LOW),
    "lowest 30%, slope 0.5": Shape(LOW, slope=0.5),
    "highest 30%, slope 1": Shape(HIGH, slope=1.0),
    "highest 30%, slope 0.25": Shape(HIGH, slope=0.25),
    "15% at each end, slope 0.7": Shape(((0, 15), (85, 100)), slope=0.7),
    "lowest 30%, slope 0.7, 1% leak": Shape(LOW, leak=0.01, slope=0.7),
}


class Cut(NamedTuple):
    """A population's responses, each one's group, and which are kept.

    ``stretches`` holds a mask for each range that loses rows.
    """

    y: np.ndarray
    groups: np.ndarray
    kept: np.ndarray
    stretches: list

    def is_found(self, contains):
        """Whether a set leaves out most of each stretch, and holds most of the other rows."""
        held, others = contains(self.y, self.groups), ~np.any(self.stretches, axis=0)
        return all(held[s].mean() < 0.5 for s in self.stretches) and held[others].mean() > 0.75


def heap(y, rng):
    """Half of the rows rounded to 0.4 deviations, and the others to 0.2 or 0.1."""
    step = 0.4 * y.std() / rng.choice([1, 1, 2, 4], len(y))
    return (y / step).round() * step


def cut(shape, y, seed, x=None):
    """The population with a shape cut from it; None if ties leave nothing to cut."""
    rng = np.random.default_rng(seed)
    y = heap(y, rng) if shape.heaped else y
    groups = rng.integers(2, size=len(y)) if shape.other_group else np.zeros(len(y), dtype=int)
    recorded = y
    if shape.slope:
        z = x[:, rng.choice(np.flatnonzero(np.ptp(x, axis=0)))]
        y = y - rng.choice([-1, 1]) * shape.slope * y.std() * (z - z.mean()) / z.std()
    stretches, lost = [], np.zeros(len(y), dtype=bool)
    moved = y + shape.blur * y.std() * rng.standard_normal(len(y))
    for group, ranges in enumerate((shape.lost, shape.other_group)):
        for percents in ranges:
            is_open = np.isin(percents, (0, 100))
            low, high = np.where(is_open, [-np.inf, np.inf], np.percentile(y, percents))
            stretches.append((groups == group) & (y > low) & (y < high))
            lost |= (groups == group) & (moved > low) & (moved < high)
    if not all(stretch.any() for stretch in stretches):
        return None
    luck = np.where(lost, rng.random(len(y)), 2)
    if shape.leak:
        luck[luck.argmin()] = 0  # Even in a small sample, one row gets through.
    return Cut(recorded, groups, ~lost | (luck < shape.leak), stretches)
