"""What each specification test says, and what to try next."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test

_LEVEL = 0.05
#: By test: the reading if it passes, the reading if it rejects, the remedies that may help.
_WORDS = {
    "distribution": (
        "No evidence against {dist} errors.",
        "The errors are not {dist}, which biases this fit.",
        ("clad", "scls", "t", "logistic", "lognormal", "twostep", "transform"),
    ),
    "constant variance": (
        "No evidence of unmodelled variation in sigma.",
        "Sigma varies with the regressors, which biases this fit.",
        ("scale", "clad", "scls", "lognormal", "transform"),
    ),
    "functional form": (
        "No evidence against a linear mean.",
        "The mean is not linear in these regressors.",
        ("terms",),
    ),
    "further truncation": (
        "No evidence of truncation beyond the given set.",
        "Rows are missing inside the given set.",
        ("learn",),
    ),
}


def label(test: Test, dist: str) -> str:
    """The test's name for users."""
    return "normality" if (test.name, dist) == ("distribution", "normal") else test.name


def reading(test: Test, dist: str, advice: Callable[..., str]) -> tuple[str, str]:
    """One line on the outcome at the 5% level, and the model's ``advice`` on what to try."""
    passed, rejected, remedy = _WORDS[test.name]
    if math.isnan(test.pvalue):
        return "Cannot be tested in this model.", ""
    if test.pvalue >= _LEVEL:
        return passed.format(dist=dist), ""
    return rejected.format(dist=dist), advice(*remedy)


def note_on_intervals(
    tests: Sequence[Test], dist: str, fault: str, has_intervals: bool, remedy: str = ""
) -> list[Note | str]:
    """The summary's note if the tests of the model, taken together, reject it.

    Without a ``remedy`` for the ``fault``, it points to the table of tests.
    """
    tests = [test for test in tests if test.name != "further truncation"]
    failed = [test for test in tests if test.pvalue < _LEVEL / len(tests)]
    if not failed:
        return []
    names = " and of ".join(label(test, dist) for test in failed)
    narrow = ", and these intervals are likely too narrow" * has_intervals
    remedy = remedy or "diagnostics() says what to try."
    finding = (
        f"The data fails the test of {names}. The correction for {fault} rests on that, so "
        f"the estimates may be biased{narrow}."
    )
    return [Note(finding, remedy)]
