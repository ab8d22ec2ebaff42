"""Checks on the keys of a table, with the likely spelling."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from synth.errors import InputError


def quote(value: object, limit: int = 60) -> str:
    """A user's value for a message: on one line, without control characters, and short."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[: limit - 4]}...{text[-1]}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?', or nothing when no known word is near."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    return f" Did you mean {by_lower_case[near[0]]!r}?" if near else ""


def check_keys(table: object, where: str, allowed: Collection[str], required: Iterable[str] = ()) -> Mapping[str, Any]:
    """Return `table` if it is a table with all `required` keys and only `allowed` ones. `where` starts the message."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of `key = value` lines, not {quote(table)}.")
    for key in table:
        if key not in allowed:
            raise InputError(
                f"{where}: unknown key {quote(key)}.{suggestion(str(key), allowed)} The keys are: {', '.join(allowed)}."
            )
    for key in required:
        if key not in table:
            raise InputError(f"{where}: {key!r} is missing. Add it.")
    return table
