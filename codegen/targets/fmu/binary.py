"""The FMU's shared library for this operating system."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from codegen.runtime.compiler import FLAGS, Compiler, cached_library

_SYSTEMS = {"darwin": ("darwin", "dylib"), "win32": ("win", "dll")}
_FLAGS = ("-std=c99",)


def binary_file(name: str, sources: Mapping[str, str]) -> dict[str, bytes]:
    """The library, by its place in the archive."""

    def make(compiler: Compiler, library: Path) -> None:
        for file, text in sources.items():
            (library.parent / file).write_text(text, encoding="utf-8")
        portable = replace(compiler, flags=FLAGS)  # an FMU travels, so it may not use this processor's extensions
        portable.link([library.parent / file for file in sources if file.endswith(".c")], library, _FLAGS)

    system, suffix = _SYSTEMS.get(sys.platform, ("linux", "so"))
    bits = 64 if sys.maxsize > 2**32 else 32
    library = cached_library(["fmu", list(sources.items()), _FLAGS], make)
    return {f"binaries/{system}{bits}/{name}.{suffix}": library.read_bytes()}
