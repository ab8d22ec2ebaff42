"""A model file as plain data."""

import math
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from synth.errors import InputError
from synth.model.keys import quote
from synth.model.latex import latex_refusal, with_commands_kept
from synth.model.text import read_text, without_fence
from synth.model.toml_slips import without_slips

MAX_FILE_SIZE = 1_000_000
MAX_NESTING = 8

_TYPESET_SPACES = str.maketrans(dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "))


def read_tables(path: str | os.PathLike[str]) -> dict[str, Any]:
    source = os.fspath(path)
    text = without_fence(read_text(path, MAX_FILE_SIZE)).translate(_TYPESET_SPACES)
    try:
        tables = _parse_toml(text, source)
    except InputError:
        text = without_slips(text)
        tables = _parse_toml(text, source)
    if (kept := with_commands_kept(text)) == text:
        return tables
    # The parser refuses the commands, with their place. Only the description is free text.
    return {key: tables[key] if key == "description" else value for key, value in _parse_toml(kept, source).items()}


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    too_deep = InputError(f"{source}: lists or tables nest deeper than the limit of {MAX_NESTING}. Flatten them.")
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""", text):
        raise too_deep  # a long dotted key takes the TOML reader quadratic time and memory
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        command = re.search(r"\\([A-Za-z]{2,})", line)
        if command and re.search("Unescaped|hex value", str(error)) and not line.startswith("description"):
            raise InputError(f"{source}: in {quote(line)}, {latex_refusal(command[1])}") from None
        shown = f": {quote(line)}" if line else ""
        raise InputError(
            f"{source} is not valid TOML: {error}{shown}. Put expressions and values with units in straight quotes, "
            "write decimals as 0.5, start comments with #, and give each key once."
        ) from None


def plain_data(value: object, where: str, depth: int = 0) -> Any:
    """A copy that JSON can hold without loss."""
    if depth > MAX_NESTING:
        raise InputError(f"{where}: lists or tables nest deeper than the limit of {MAX_NESTING}. Flatten them.")
    if isinstance(value, Mapping):
        return {str(key): plain_data(item, f"{where} {quote(key)}", depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item, where, depth + 1) for item in value]
    if isinstance(value, str) or (isinstance(value, int | float) and abs(value) < math.inf):
        return value
    raise InputError(f"{where}: {quote(value)} is not text or a finite number. Correct it.")


def text_list(value: object, where: str, limit: int) -> list[str]:
    """A list of strings. A single string may stand alone."""
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f'{where} must be a list of quoted relations, such as ["x <= 1"], not {quote(value)}.')
    if len(texts) > limit:
        raise InputError(f"{where} has {len(texts)} entries, past the limit of {limit}. Merge or remove some.")
    return list(texts)
