"""When the robust fit is the one to report, and how the summary says so."""

from __future__ import annotations

from typing import Any

import numpy as np

from truncmodels.notes import Note

# Two fits differ materially if a coefficient moves by a standard error, or if its interval is
# this many times as wide.
_WIDER = 1.2
TITLE = "Robust fit, which does not assume normal errors of constant variance"


def differs(default: Any, robust: Any) -> bool:
    """Whether the results of a robust fit would be read otherwise than the default's."""
    k = len(robust.params)
    own, other = (np.diff(res.conf_int())[:k, 0] for res in (default, robust))
    moves = np.abs(robust.params - default.params[:k])
    return not (np.all(moves <= default.bse[:k]) and np.all(other <= _WIDER * own))


def robust_notes(default: Any, robust: Any) -> list[Note | str]:
    """Which fit to report and why, and how to read the robust one."""
    why = (
        "the first table assumes normal errors of constant variance where no rows were seen, "
        "and these rows leave that in doubt"
    )
    if not default.converged:
        why = "the first table has no estimates"
    share = f"It puts the share of the population seen at {robust.survival_probability:.2f}."
    return [
        Note(f"Report the robust fit, because {why}.", "get_recommended() returns it."),
        robust._fit.notes[0].finding + f" {share}" * (not robust._spec.survival_probability),
    ]
