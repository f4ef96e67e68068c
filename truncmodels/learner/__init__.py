"""Learning the survival set from the rows that survived. See docs/method.md."""

from truncmodels.learner.learned import Edge, LearnedSet, Precision, Rival
from truncmodels.learner.learner import learn_set
from truncmodels.learner.sharp import better_transformation
from truncmodels.learner.thresholds import LEVEL

__all__ = [
    "LEVEL",
    "Edge",
    "LearnedSet",
    "Precision",
    "Rival",
    "better_transformation",
    "learn_set",
]
