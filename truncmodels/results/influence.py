"""What ``get_influence`` returns."""

from __future__ import annotations

from typing import Any

import pandas as pd
from scipy import stats

from truncmodels._typing import Array


class Influence:
    """What leaving out each row would do, to one Newton step.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        The leverages. They add up to the number of coefficients.
    cooks_distance : pair of ndarray
        The distances and their p-values, as in statsmodels.
    d_params, dfbetas : ndarray
        How far each row moves each parameter; the second is in standard errors.
    """

    def __init__(
        self,
        leverage: Array,
        distance: Array,
        d_params: Array,
        bse: Array,
        names: list[str],
        index: Any,
    ) -> None:
        self.hat_matrix_diag = leverage
        self.d_params = d_params
        self.dfbetas = d_params / bse
        self.cooks_distance = distance, stats.chi2.sf(distance * len(bse), len(bse))
        self._names, self._index = names, index

    def summary_frame(self) -> pd.DataFrame:
        """A row for each row of the sample.

        Returns
        -------
        DataFrame
            ``dfb_<name>`` for each parameter, then ``cooks_d`` and ``hat_diag``.
        """
        frame = pd.DataFrame(self.dfbetas, self._index, self._names).add_prefix("dfb_")
        return frame.assign(cooks_d=self.cooks_distance[0], hat_diag=self.hat_matrix_diag)
