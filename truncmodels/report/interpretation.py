"""What each specification test says, and what to try next."""

from __future__ import annotations

import math
from collections.abc import Sequence

from truncmodels.postestimation.diagnostics import Test

_LEVEL = 0.05
#: By test: the reading if it passes, the reading if it rejects, the next step.
_WORDS = {
    "distribution": (
        "No evidence against {dist} errors.",
        "The errors are not {dist}, which biases this fit.",
        "dist={other!r}, dist='lognormal' if the response is positive, or rounding",
    ),
    "constant variance": (
        "No evidence of unmodelled variation in sigma.",
        "Sigma varies with the regressors, which biases this fit.",
        "scale_formula or exog_scale",
    ),
    "functional form": (
        "No evidence against a linear mean.",
        "The mean is not linear in these regressors.",
        "squares, logs or interactions in the formula",
    ),
    "further truncation": (
        "No evidence of truncation beyond the given set.",
        "Rows are missing inside the given set.",
        "learn=[...], or leaving the limits out",
    ),
}


def label(test: Test, dist: str) -> str:
    """The test's name for users."""
    return "normality" if (test.name, dist) == ("distribution", "normal") else test.name


def reading(test: Test, dist: str) -> tuple[str, str]:
    """One line on the outcome at the 5% level, and the option to try."""
    passed, rejected, remedy = _WORDS[test.name]
    if math.isnan(test.pvalue):
        return "Cannot be tested in this model.", ""
    if test.pvalue >= _LEVEL:
        return passed.format(dist=dist), ""
    other = "logistic" if dist == "t" else "t"
    return rejected.format(dist=dist), remedy.format(other=other)


def note_on_intervals(
    tests: Sequence[Test], dist: str, fault: str, remedy: str = ""
) -> list[str]:
    """The summary's note if the tests of the model, taken together, reject it.

    Without a ``remedy`` for the ``fault``, it points to the table of tests.
    """
    tests = [test for test in tests if test.name != "further truncation"]
    failed = [test for test in tests if test.pvalue < _LEVEL / len(tests)]
    if not failed:
        return []
    names = " and of ".join(label(test, dist) for test in failed)
    remedy = remedy or "diagnostics() says what to try."
    return [
        f"The data fails the test of {names}. The correction for {fault} rests on that, so "
        f"the estimates may be biased, and these intervals are likely too narrow. {remedy}"
    ]
