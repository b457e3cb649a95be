"""Writing a file whole or not at all."""

from __future__ import annotations

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from pypsa_lmpu.util.errors import InputError


def writable(path: str | PathLike[str]) -> Path:
    """Return `path` if a file can go there."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"'{target}' is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"The folder '{target.parent}' does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise InputError(f"'{target}' is a device or a pipe. Give the name of a file.")
    return target


def check_file(path: str | PathLike[str]) -> None:
    """Raise unless a file can be written at `path` now. It leaves nothing behind."""
    _try_writing(writable(path).resolve().parent, path)


def check_folder(path: str | PathLike[str]) -> None:
    """Raise unless files can be written in a folder, which need not exist yet."""
    folder = Path(path).expanduser()
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir():
        raise InputError(f"'{nearest}' is a file. Give a folder for the tables.")
    _try_writing(nearest, path)


def _try_writing(folder: Path, target: str | PathLike[str]) -> None:
    # Permission bits say nothing of a read-only or full disk, so write a byte.
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")
    except OSError as error:
        raise InputError(
            f"'{target}' cannot be written in the folder '{folder}': {error.strerror}. Choose "
            "another place."
        ) from None


@contextmanager
def atomic(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has succeeded."""
    target = writable(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
