"""The host's C compiler, and a cache of what it builds."""

import atexit
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from synth.errors import MissingToolError
from synth.files import cache_directory, data_digest

FLAGS = ("-O2", "-fPIC", "-fvisibility=hidden", "-fno-math-errno")
_REMEDY = "Install gcc or clang, or point the CC environment variable at one."


def run_tool(command: Sequence[str], cwd: Path | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, encoding="locale", errors="replace", check=False, cwd=cwd)


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    flags: tuple[str, ...]  # those above, and the one that selects this processor's instructions
    macros: str  # all that it predefines, which covers its version and the instruction set

    @property
    def identity(self) -> list[object]:
        """All of this machine that affects a library, as JSON."""
        return [self.command, self.flags, self.macros, sys.platform, platform.libc_ver()]

    def link(self, sources: Sequence[Path], library: Path, flags: Sequence[str] = ()) -> None:
        command = [*self.command, *self.flags, *flags, "-shared", *map(str, sources), "-o", str(library), "-lm"]
        result = run_tool(command)
        if result.returncode or not library.exists():
            raise MissingToolError(f"{shlex.join(self.command)} failed. {_REMEDY}\n{result.stderr[-2000:]}".strip())


@cache
def _probe(command: tuple[str, ...]) -> Compiler:
    for native in (("-march=native",), ("-mcpu=native",), ()):
        try:
            probe = [*command, *FLAGS, *native, "-dM", "-E", "-x", "c", os.devnull]
            result = run_tool(probe)
        except OSError:
            break
        if not result.returncode and "#define" in result.stdout:
            return Compiler(command, (*FLAGS, *native), "\n".join(sorted(result.stdout.splitlines())))
    raise MissingToolError(f"{shlex.join(command)} does not work as a C compiler. {_REMEDY}")


def find_compiler() -> Compiler:
    """The one that `CC` names, or else the first of cc, gcc and clang."""
    chosen = os.environ.get("CC", "").strip()
    for candidate in [chosen] if chosen else ["cc", "gcc", "clang"]:
        try:
            program, *options = [candidate] if shutil.which(candidate) else shlex.split(candidate)
        except ValueError:
            break
        if path := shutil.which(program):
            return _probe((path, *options))
    raise MissingToolError(f"no C compiler was found{f' at CC={chosen}' if chosen else ''}. {_REMEDY}")


@cache
def _scratch_cache() -> Path:
    folder = tempfile.mkdtemp(prefix="liftguard-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _is_whole(library: Path) -> bool:
    """Each library has its hash beside it: loading a truncated one would crash the process."""
    try:
        content = library.read_bytes()
        return hashlib.sha256(content).hexdigest() == library.with_suffix(".sha256").read_text(encoding="ascii")
    except (OSError, ValueError):
        return False


def cached_library(key: object, make: Callable[[Compiler, Path], None]) -> Path:
    """The library that `make(compiler, path)` builds, beside any scratch files. `key` is JSON for all that it reads."""
    compiler = find_compiler()
    name = data_digest([key, *compiler.identity])[:40] + ".so"
    try:
        return _find_or_make(cache_directory("kernels") / name, compiler, make)
    except (OSError, RuntimeError):  # a cache that cannot be written only costs time
        return _find_or_make(_scratch_cache() / name, compiler, make)


def _find_or_make(library: Path, compiler: Compiler, make: Callable[[Compiler, Path], None]) -> Path:
    if not _is_whole(library):
        library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".build-", dir=library.parent) as scratch:
            draft = Path(scratch) / library.name
            make(compiler, draft)
            stamp = draft.with_suffix(".sha256")
            stamp.write_text(hashlib.sha256(draft.read_bytes()).hexdigest(), encoding="ascii")
            draft.replace(library)
            stamp.replace(library.with_suffix(".sha256"))
    return library


def compile_library(files: Mapping[str, str], main: str, flags: Sequence[str] = ()) -> Path:
    """Compile `files[main]`, which may include the other files, into a shared library for this processor.

    Symbols are hidden unless marked `__attribute__((visibility("default")))`.
    """

    def make(compiler: Compiler, library: Path) -> None:
        for name, text in files.items():
            (library.parent / name).write_text(text, encoding="utf-8")
        compiler.link([library.parent / main], library, flags)

    return cached_library([sorted(files.items()), main, list(flags)], make)
