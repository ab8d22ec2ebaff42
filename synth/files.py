"""Atomic writes, and the place where results are cached."""

import os
import uuid
from pathlib import Path

from synth.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a reader or an interrupt never meets half a file."""
    path = Path(path)
    draft = path.parent / f".liftguard-{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose a place that you can write to.") from error


def check_writable(path: Path) -> None:
    """Refuse a bad place before a long job, not after it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}. Choose a file in a folder that you can write to.")


def cache_directory(kind: str) -> Path:
    """The folder for cached results of one kind. It may not exist yet."""
    if chosen := os.environ.get("LIFTGUARD_CACHE"):
        return Path(chosen).absolute() / kind
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "liftguard" / kind
