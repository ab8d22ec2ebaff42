"""The kinds of export. Each has a package here, whose module `files` has `export_of(source)`."""

from collections.abc import Collection, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from codegen.emit.folder import Content
from synth.errors import InputError

DEFAULT_FORMAT = "cmake"
FORMATS = (DEFAULT_FORMAT, "fmu", "platformio", "ros2")


class Export(NamedTuple):
    files: Mapping[str, Content]
    essential: Collection[str]  # the files that a user's own may not stand in for


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(f"the format {format!r} is unknown. Choose one of {', '.join(FORMATS)}.")


def export_of(source: Any, format: str) -> Export:
    check_format(format)
    return import_module(f"codegen.targets.{format}.files").export_of(source)


def default_folder(name: str, format: str) -> Path:
    """Each format has its own, as their build systems would trip over each other's files."""
    return Path("generated", name) if format == DEFAULT_FORMAT else Path("generated", name, format)
