"""Writing an export into a folder that may also hold the user's own files."""

import hashlib
import json
import os
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from synth.console import note
from synth.errors import InputError
from synth.files import with_unix_newlines, write_atomically

Content = str | bytes  # of a text file, or of a binary one

MANIFEST = ".liftguard.json"  # file name -> hashes of what was written under it
_LOCK = ".liftguard.lock"
_LOCK_SECONDS = 10.0  # writing takes milliseconds, so a lock that lasts this long was left by a killed build


def _hash(content: Content) -> str:
    return _file_hash(content.encode("utf-8"), True) if isinstance(content, str) else _file_hash(content, False)


def _file_hash(content: bytes, is_text: bool) -> str:
    return hashlib.sha256(with_unix_newlines(content) if is_text else content).hexdigest()


def _read_manifest(folder: Path) -> dict[str, list[str]]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    entries = manifest.items() if isinstance(manifest, dict) else ()
    return {name: hashes for name, hashes in entries if isinstance(hashes, list)}


def _is_ours(path: Path, hashes: Collection[str], is_text: bool) -> bool:
    if not os.path.lexists(path):
        return True
    try:
        return path.is_file() and not path.is_symlink() and _file_hash(path.read_bytes(), is_text) in hashes
    except OSError:
        return False


def _claim(lock: Path) -> bool:
    try:
        lock.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _check_subfolders(folder: Path, names: Collection[str]) -> None:
    for subfolder in sorted({folder / parent for name in names for parent in Path(name).parents} - {folder}):
        if subfolder.is_symlink() or (subfolder.exists() and not subfolder.is_dir()):
            raise InputError(
                f"{subfolder} stands where the export needs a folder, so nothing was replaced. "
                "Move it away, or choose another --out."
            )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two builds at once must not leave the header of one beside the source of the other."""
    lock, deadline = folder / _LOCK, time.monotonic() + _LOCK_SECONDS
    try:
        folder.mkdir(parents=True, exist_ok=True)
        while not _claim(lock) and time.monotonic() < deadline:
            time.sleep(0.02)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}. Choose another folder.") from error
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)


def write_export(folder: Path, files: Mapping[str, Content], essential: Collection[str]) -> list[Path]:
    """Write `files`, replacing only what an earlier build wrote and nobody has changed since."""
    with _locked(folder):
        _check_subfolders(folder, files)
        manifest = _read_manifest(folder)
        fresh = {name: [_hash(content)] for name, content in files.items()}
        either = {name: manifest.get(name, []) + hashes for name, hashes in fresh.items()}
        foreign = [name for name in files if not _is_ours(folder / name, either[name], isinstance(files[name], str))]
        if blocking := [name for name in foreign if name in essential]:
            raise InputError(
                f"{folder / blocking[0]} was not written by liftguard, or has been edited, so nothing was replaced. "
                "Move it away, or choose another --out or --name."
            )
        for name in foreign:
            note(f"kept your own {folder / name}; the export's file of that name was not written")
            del fresh[name], either[name]

        def record(hashes: dict[str, list[str]]) -> None:
            write_atomically(folder / MANIFEST, json.dumps(manifest | hashes, indent=1, sort_keys=True) + "\n")

        record(either)  # so that an interrupted build can be repeated
        for name in fresh:
            write_atomically(folder / name, files[name])
        record(fresh)
    return [folder / name for name in fresh]
