"""Running tasks through joblib so that the digits do not depend on the workers."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import joblib
import threadpoolctl


@cache
def _controller() -> Any:
    return threadpoolctl.ThreadpoolController()


class _SingleThread:
    """One BLAS thread for as long as any thread of this process asks for it.

    The limit is global, so only the last to leave may lift it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limiter = _controller().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()


single_blas_thread = _SingleThread()


def _run(work: Callable[[Any], Any], task: Any) -> Any:
    with single_blas_thread():
        return work(task)


def run_tasks(
    work: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None
) -> Generator[Any, None, None]:
    """The result of ``work`` on each task, in order.

    Threads are preferred: numpy releases the interpreter, and they share the data.
    """
    with single_blas_thread():
        parallel = joblib.Parallel(n_jobs, prefer="threads", return_as=_return_as())
        yield from parallel(joblib.delayed(_run)(work, task) for task in tasks)


def _return_as() -> str:
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    return "generator" if backend.supports_return_generator else "list"
