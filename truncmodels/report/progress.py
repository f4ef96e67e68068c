"""A progress bar that appears only when a fit is slow."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sized
from typing import Any

from truncmodels import messages

#: Seconds before ``progress="auto"`` shows the bar.
DELAY = 2.0


class Progress:
    """A ``Tick`` that draws a bar on standard error; a context manager closes it."""

    def __init__(self, progress: bool | str) -> None:
        if not isinstance(progress, bool):
            messages.check_choice("progress", progress, ["auto"])
        wait = {"auto": DELAY, True: 0.0, False: float("inf")}[progress]
        self._due = time.monotonic() + wait
        self._bar: Any = None
        self._phase = ""

    def __call__(self, phase: str, done: int = 0, total: int | None = None) -> None:
        if time.monotonic() < self._due:
            return
        if phase != self._phase:
            from tqdm import tqdm

            self._close()
            self._phase = phase
            self._bar = tqdm(desc=phase, total=total, initial=done, leave=False, unit=" steps")
        self._bar.update(1 if total is None else done - self._bar.n)

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *details: object) -> None:
        self._close()


def with_progress(items: Iterable[Any], phase: str) -> Iterator[Any]:
    """The items, with a bar if going through them is slow."""
    with Progress("auto") as progress:
        for done, item in enumerate(items):
            progress(phase, done, len(items) if isinstance(items, Sized) else None)
            yield item
