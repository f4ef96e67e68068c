"""Turning models and results into their saved form, and back.

A pickle holds one call, ``truncmodels._restore(what, version, state)``, whose state is
made of builtins. So it opens under other versions of this package, numpy and pandas.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from truncmodels.data.spec import ModelSpec
from truncmodels.persistence import codec, format1, format2, format3, format4, format5, schema

FORMAT_VERSION = 6
#: ``_UPGRADES[v]`` takes a decoded state from version v to v + 1.
_UPGRADES = {
    1: format1.upgrade,
    2: format2.upgrade,
    3: format3.upgrade,
    4: format4.upgrade,
    5: format5.upgrade,
}
_ASSEMBLERS: dict[str, Callable[[str, ModelSpec, Any], Any]] = {}


def register(model: str, assembler: Callable[[str, ModelSpec, Any], Any]) -> None:
    """Let a model class be loaded. Each registers itself, so none is imported here."""
    _ASSEMBLERS[model] = assembler


def assemble(model: str, what: str, spec: ModelSpec, content: Any) -> Any:
    """A "model" whose ``content`` is its set, or "results" or a "wrapper" with their fit."""
    return _ASSEMBLERS[model](what, spec, content)


def reduce(model: str, what: str, spec: ModelSpec, content: Any) -> tuple[Any, ...]:
    """What ``__reduce__`` returns; the arguments are those of ``assemble``."""
    state = {"model": {"class": model} | schema.write_model(spec.for_saving())}
    if what == "model":
        state["survival"] = content and schema.write_survival(content)
    else:
        state |= {
            "survival": schema.write_survival(content.learned),
            "fit": schema.write_fit(content),
        }
    return restore, (what, FORMAT_VERSION, codec.encode(state))


def restore(what: str, version: int, state: Any) -> Any:
    """Rebuild a saved model or result."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {version}, and this truncmodels reads up to "
            f"{FORMAT_VERSION}. Upgrade truncmodels."
        )
    state = codec.decode(state)
    for step in range(version, FORMAT_VERSION):
        state = _UPGRADES[step](state)
    spec = schema.read_model(state["model"])
    learned = state["survival"] and schema.read_survival(state["survival"])
    return assemble(
        state["model"]["class"],
        what,
        spec,
        learned if what == "model" else schema.read_fit(state["fit"], learned),
    )


# Files name the function by this address, which does not depend on the package's layout.
restore.__module__, restore.__qualname__ = "truncmodels", "_restore"
