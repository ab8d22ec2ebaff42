"""Atomic writes, hashes of data and source, and the place where results are cached."""

import hashlib
import json
import os
import uuid
from functools import cache
from pathlib import Path

from synth.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a reader or an interrupt never meets half a file."""
    path = Path(path)
    draft = path.parent / f".liftguard-{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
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


def with_unix_newlines(content: bytes) -> bytes:
    """Git may check any text file out with CRLF, which is no edit."""
    return content.replace(b"\r\n", b"\n")


def data_digest(data: object) -> str:
    """A hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


@cache
def source_digest(folder: Path, suffixes: tuple[str, ...] = (".py",), without: str | None = None) -> str:
    """A hash of the source files under `folder`, `without` one subfolder: the same however they were checked out."""
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("[!.]*") if path.suffix in suffixes}
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        if name.partition("/")[0] != without:
            digest.update(os.fsencode(name) + hashlib.sha256(with_unix_newlines(path.read_bytes())).digest())
    return digest.hexdigest()


def cache_directory(kind: str) -> Path:
    """The folder for cached results of one kind. It may not exist yet."""
    if chosen := os.environ.get("LIFTGUARD_CACHE"):
        return Path(chosen).absolute() / kind
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "liftguard" / kind
