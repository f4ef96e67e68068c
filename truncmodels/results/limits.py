"""Each row's limits, for ``get_limits``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels.data.new_rows import read_rows
from truncmodels.definition import Definition
from truncmodels.learner import LearnedSet


def limits_frame(
    definition: Definition, learned: LearnedSet, exog: Any, per_row: Mapping[str, Any]
) -> pd.DataFrame:
    """The tighter of each row's own limit and the outer end of its set, on each side."""
    spec = definition.spec
    # Only the variables that the limits depend on are needed.
    unused = spec.equations.keys() - {line.terms.equation for line in learned.lines}
    messages.check_keywords("get_limits", per_row, ("survival_by", "exog_limit", "offset"))
    new = read_rows(
        spec,
        definition.row_options,
        learned.support,
        exog,
        per_row,
        scaled=False,
        unused=unused,
    )
    rows = new.regressors
    support = rows.ending_at(learned.lines)
    outer = np.array([part.survival_set.intervals.ravel()[[0, -1]] for part in learned.parts()])
    ends = outer[support.groups if learned.by_group else np.zeros(len(rows), dtype=int)].T
    columns = {}
    for name, end, tighter in zip(("left", "right"), ends, (np.maximum, np.minimum)):
        if (own := getattr(support, name)) is not None:
            end = tighter(end, own)
        columns[name] = np.where(np.isinf(end), end, spec.errors.transformation.recorded(end))
    frame = pd.DataFrame(columns, new.index)
    return frame.mask(np.isnan(rows.design[0])[:, None] & [True, True])
