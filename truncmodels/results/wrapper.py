"""The wrapper that puts names and row labels on the results of a fit to pandas data."""

from __future__ import annotations

import copy
import functools
import inspect
from typing import Any, ClassVar

from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodResultsWrapper

from truncmodels.results.base import RegressionResults


class ResultsWrapper(LikelihoodResultsWrapper):
    """The base of each results class's wrapper."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **LikelihoodResultsWrapper._wrap_attrs,
        **dict.fromkeys(("resid_response", "resid_generalized", "resid_quantile"), "rows"),
    }

    _wraps: ClassVar[type]

    def __init__(self, results: Any) -> None:
        self._results = results

    def __init_subclass__(cls, wraps: type) -> None:
        """Give the wrapper the docstring and methods of what it wraps, for ``help``."""
        cls._wraps = wraps
        cls.__doc__ = wraps.__doc__
        wrapper.populate_wrapper(cls, wraps)
        for name, method in inspect.getmembers(wraps, inspect.isfunction):
            if not name.startswith("_") and not hasattr(cls, name) and name != "initialize":
                setattr(cls, name, _forwarded(method))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results._reduce("wrapper")

    def __deepcopy__(self, memo: dict[int, Any]) -> ResultsWrapper:
        return type(self)(copy.deepcopy(self._results, memo))

    def __repr__(self) -> str:
        return repr(self._results)

    def _repr_html_(self) -> str:
        return self._results._repr_html_()

    @functools.wraps(RegressionResults.get_recommended)
    def get_recommended(self) -> Any:
        return self._results._recommended or self

    @functools.wraps(RegressionResults.save)
    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results._save(fname, remove_data, type(self))

    load = RegressionResults.load


def _forwarded(method: Any) -> Any:
    @functools.wraps(method)
    def forward(self: ResultsWrapper, *arguments: Any, **keywords: Any) -> Any:
        return method(self._results, *arguments, **keywords)

    return forward
