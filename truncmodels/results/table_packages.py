"""What ``summary_col``, stargazer and maketables are shown of a fit or of its effects.

None of them asks an object how it wants to be shown. They read its attributes, which must stay
as they are for everyone else. So a few attributes look at who is reading them.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection
from types import FrameType, SimpleNamespace
from typing import Any

import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from truncmodels._typing import Array
from truncmodels.messages import UnavailableError

_TABLE_PACKAGES = ("maketables.", "stargazer.", "statsmodels.iolib.summary2")
# The code that lies between a reader and our attributes.
_BETWEEN = ("truncmodels.", "statsmodels.base.")


def reader() -> str:
    """The name of the module that has called into this package."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if not (module := str(frame.f_globals.get("__name__"))).startswith(_BETWEEN):
            return module
        frame = frame.f_back
    return ""


def labels(names: list[str], further: Collection[str]) -> list[str]:
    """The parameters' names. maketables gets those of ``further`` equations as "(select) x".

    It would print "select:x" as a product. The other two packages print a name as it is,
    and choose rows by it, so theirs must stay.
    """
    if not (further and reader().startswith("maketables.")):
        return names
    return ["({}) {}".format(*n.split(":", 1)) if n in further else n for n in names]


class TableColumn(ResultsWrapper):
    """Estimates that are not a fit, with what a table package looks for in one.

    It wraps nothing, but stargazer takes only subclasses of statsmodels' wrapper.
    """

    names: Any
    _source: Any

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    @property
    def model(self) -> Any:
        """The names of the response and of the estimates."""
        return SimpleNamespace(endog_names=self._source.response, exog_names=self.names)

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The lines that ``summary_col`` puts under these estimates."""
        return {"Model": lambda own: own._source.model, "N": lambda own: f"{own.nobs:.0f}"}

    @property
    def save(self) -> Any:
        """Not offered: save the fit, which gives these estimates again."""
        raise UnavailableError(
            "Save the fit, which gives these estimates again, or write summary_frame() to a "
            "file."
        )

    load = save

    def _for_caller(self, values: Array) -> Any:
        """An array as it is, or with the estimates' names for a table package."""
        if not reader().startswith(_TABLE_PACKAGES):
            return values
        if values.size == len(self.names):
            return pd.Series(values.ravel(), self.names)
        return pd.DataFrame(values, self.names)
