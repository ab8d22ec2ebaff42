"""Checks on the keys of a table, with the likely spelling."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from synth.errors import InputError

_SHORTEST_WORD = 4  # shorter ones are symbols, in which every letter counts
_LONGEST_WORD = 100  # no key is longer


def quote(value: object, limit: int = 60) -> str:
    """A user's value for a message: on one line, without control characters, and short."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[: limit - 4]}...{text[-1]}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' if `word` is a slip of the hand for exactly one known word, or else nothing.

    Mere likeness is not enough: sample_rate is not sample_time, nor are inequalities equalities.
    """
    near = [name for name in known if _is_slip(word[:_LONGEST_WORD].lower(), name.lower())]
    return f" Did you mean {near[0]!r}?" if len(near) == 1 else ""


def misspelling(wanted: str, written: Iterable[str]) -> str:
    """' Is it ...?' if one of the `written` words is a slip of the hand for `wanted`, or else nothing."""
    return next((f" Is it {word!r}?" for word in sorted(written) if suggestion(word, [wanted])), "")


def _is_slip(typed: str, meant: str) -> bool:
    typed_parts, meant_parts = re.split(r"[\W_]+", typed), re.split(r"[\W_]+", meant)
    if "".join(typed_parts) == "".join(meant_parts):
        return True
    if len(typed_parts) != len(meant_parts):
        return False
    return all(part == other or part in _slips(other) for part, other in zip(typed_parts, meant_parts, strict=True))


def _slips(word: str) -> set[str]:
    """No letter is replaced or added, as in vx for vy or dtheta for theta. A doubled d marks a derivative."""
    slips = {word[:i] + letter + word[i:] for i, letter in enumerate(word) if letter.isalpha() and letter != "d"}
    if len(word) >= _SHORTEST_WORD and word.isalpha():
        slips |= {f"{word}s", word.removesuffix("s")}
        slips |= {word[:i] + word[i + 1] + word[i] + word[i + 2 :] for i in range(len(word) - 1)}
        slips |= {word[:i] + word[i + 1 :] for i in range(1, len(word) - 1) if word[i] != "d"}
    return slips


def check_keys(
    table: object,
    where: str,
    allowed: Collection[str],
    required: Iterable[str] = (),
    remedies: Mapping[str, str] | None = None,
) -> Mapping[str, Any]:
    """Return `table` if it is a table with all `required` keys and only `allowed` ones. `where` starts the message.

    `remedies` is for keys whose value would mean something else under an allowed key.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of `key = value` lines, not {quote(table)}.")
    for key in table:
        if key not in allowed:
            if remedies and str(key).lower() in remedies:
                raise InputError(f"{where}: unknown key {quote(key)}. {remedies[str(key).lower()]}")
            raise InputError(
                f"{where}: unknown key {quote(key)}.{suggestion(str(key), allowed)} The keys are: {', '.join(allowed)}."
            )
    for key in required:
        if key not in table:
            raise InputError(f"{where}: {key!r} is missing. Add it.")
    return table
