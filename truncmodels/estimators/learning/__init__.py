"""Learning the survival set from the rows that survived. See docs/method.md."""

from truncmodels.estimators.learning.learned import Edge, LearnedSet, Precision, Rival
from truncmodels.estimators.learning.learner import learn_set
from truncmodels.estimators.learning.sharp import better_transformation
from truncmodels.estimators.learning.thresholds import LEVEL

__all__ = [
    "LEVEL",
    "Edge",
    "LearnedSet",
    "Precision",
    "Rival",
    "better_transformation",
    "learn_set",
]
