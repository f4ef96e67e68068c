"""Reading a file, and writing one so that a failure leaves the old one as it was."""

from __future__ import annotations

import gzip
import os
import shutil
import uuid
from pathlib import Path
from typing import Any


def write_atomically(target: Any, content: bytes) -> None:
    """Write to a path, compressed if it ends in ``.gz``, or to an open file."""
    if hasattr(target, "write"):
        target.write(content)
        return
    if os.fspath(target).endswith(".gz"):
        content = gzip.compress(content)
    path = Path(os.path.realpath(target))
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # A pipe or a device cannot be replaced.
        return
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{os.fspath(target)!r} is read-only.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of {os.fspath(target)!r} does not exist.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(source: Any) -> bytes:
    """The content of a path or an open file, uncompressed."""
    content = source.read() if hasattr(source, "read") else Path(source).read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
