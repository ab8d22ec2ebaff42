"""Finished builds, kept between commands. A repeat must be quick, so nothing here loads a numerical library."""

import base64
import hashlib
import json
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib.metadata import distributions
from pathlib import Path

from codegen.emit.folder import Content, write_export
from codegen.runtime.compiler import find_compiler
from synth.cache import warn_of_stronger_claims
from synth.console import note
from synth.downgrades import Claims, lost_guarantees, stored_claims, warn_of_replacement
from synth.errors import InputError, MissingToolError
from synth.files import cache_directory, data_digest, source_digest, write_atomically
from synth.targets import TARGETS, certificate_path

_ROOT = Path(__file__).resolve().parents[1]
_SOURCE_FOLDERS = ("synth", "codegen", "templates")  # a wheel has the templates inside codegen
_SOURCE_SUFFIXES = (".py", ".pyx", ".j2", ".c", ".h")
_LIBRARIES = ("cython", "jinja2", "mpmath", "numpy", "python-flint", "scipy", "sympy")


@dataclass(frozen=True)
class Build:
    """What a build writes and says, as plain data."""

    name: str
    files: dict[str, Content]
    essential: list[str]  # the files that a user's own may not stand in for
    claims: Claims
    certificate_name: str
    cache_prefix: str
    warnings: list[str]  # but for those about other files, which may change between builds
    edges: str
    depends_on: dict[str, str] = field(default_factory=dict)  # a model's cached certificate -> the hash of its text

    def warn(self) -> None:
        for warning in self.warnings:
            note(f"warning: {warning}")
        warn_of_stronger_claims(self.certificate_name, self.claims, self.cache_prefix)

    def write(self, folder: Path) -> list[Path]:
        lost = lost_guarantees(_exported_claims(folder, self.name, self.files), self.claims)
        written = write_export(folder, self.files, self.essential)
        warn_of_replacement(f"the export {self.name} in {folder}", lost)
        return written


def _exported_claims(folder: Path, name: str, files: Iterable[str]) -> Claims:
    """What the export now in `folder` guarantees. Its header counts too, as the certificate may have been removed."""
    header = folder / next((file for file in files if Path(file).name == f"{name}.h"), f"{name}.h")
    try:
        text = header.read_text(encoding="utf-8", errors="replace") if header.is_file() else ""
    except OSError:
        text = ""
    flags = re.findall(rf"^#define {name.upper()}_(CLOSED|RECURSIVELY_FEASIBLE|ROBUST) 1$", text, re.MULTILINE)
    return {**stored_claims(folder / f"{name}_certificate.json"), **{flag.lower(): True for flag in flags}}


def entry_for(target: str, options: object) -> Path | None:
    """Where this build is kept, named by all that affects it. None if some of that is missing."""
    path = certificate_path(target) if target in TARGETS else Path(target)
    with suppress(OSError, RuntimeError, MissingToolError):  # the full build names the cause
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
            source = [source_digest(_ROOT / folder, _SOURCE_SUFFIXES) for folder in _SOURCE_FOLDERS]
            versions = [[found.version for found in distributions(name=library)] for library in _LIBRARIES]
            key = data_digest([target, content, options, source, versions, sys.version, find_compiler().identity])
            return cache_directory("builds") / f"{key}.json"
    return None


def _to_json(content: Content) -> str | dict[str, str]:
    return content if isinstance(content, str) else {"base64": base64.b64encode(content).decode("ascii")}


def _from_json(stored: str | dict[str, str]) -> Content:
    return stored if isinstance(stored, str) else base64.b64decode(stored["base64"])


def remember(built: Build, entry: Path) -> None:
    """The checksum covers the entry's path too, so a copy of it vouches for no other target or cache."""
    data = asdict(built) | {"files": {name: _to_json(content) for name, content in built.files.items()}}
    with suppress(InputError):  # a cache that cannot be written only costs time
        write_atomically(entry, json.dumps({"sha256": data_digest([str(entry), data]), "build": data}))


def recall(entry: Path) -> Build | None:
    """The build, unless its entry is missing or damaged, or its model now has another certificate."""
    with suppress(OSError, ValueError, RecursionError, LookupError, TypeError):
        stored = json.loads(entry.read_bytes())
        if stored["sha256"] == data_digest([str(entry), stored["build"]]):
            files = {name: _from_json(content) for name, content in dict(stored["build"]["files"]).items()}
            built = Build(**stored["build"] | {"files": files})
            if built.depends_on == {path: data_digest(Path(path).read_bytes().decode()) for path in built.depends_on}:
                return built
    return None
