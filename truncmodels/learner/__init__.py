"""Learning the survival set from the rows that survived.

``steps.py`` takes five steps in order: ``propose`` sharp cuts, count the table (``counts``),
``score`` an explanation, ``search`` for the best, and ``place`` its ends. ``moving`` ends use
the same steps. docs/method.md states them all. Other layers use only the names below.
"""

from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import LEAST_VALUES, NEIGHBOUR_ROWS, Spacings
from truncmodels.learner.learned import Edge, LearnedSet, MovingEnd, Precision, Rival
from truncmodels.learner.learner import learn_set
from truncmodels.learner.pilot import Pilot, pilot_size
from truncmodels.learner.propose import gaps_within

__all__ = ["LEAST_VALUES", "NEIGHBOUR_ROWS", "Edge", "Heaps", "LearnedSet", "MovingEnd"]
__all__ += ["Pilot", "Precision", "Rival", "Spacings", "gaps_within", "learn_set", "pilot_size"]
