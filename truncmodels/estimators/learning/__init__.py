"""Learning the survival set from the rows that survived. See docs/method.md."""

from truncmodels.estimators.learning.learner import (
    LEVEL,
    Edge,
    LearnedSet,
    learn_set,
    look_for_skew,
)

__all__ = ["LEVEL", "Edge", "LearnedSet", "learn_set", "look_for_skew"]
