"""Bytes to text, for every file that a user writes."""

import codecs
import os
import re

from synth.errors import InputError

# The UTF-32 marks come first, as one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _unmarked_encoding(data: bytes) -> str:
    """In UTF-16, one byte of a first ASCII character is zero."""
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if data[1:2] == b"\0" else "utf-8"


def decode_text(data: bytes, source: str) -> str:
    """UTF-8, UTF-16 or UTF-32 text, without its byte-order mark and with every line ending a newline."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        encoding = _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{source}: line {line} is not {encoding.upper()} text. Save the file as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def without_fence(text: str) -> str:
    """The text inside a Markdown code fence that was copied along with it. Lines keep their numbers."""
    first, _, rest = text.strip().partition("\n")
    inside, _, last = rest.rpartition("\n")
    if not (re.fullmatch(r"```\w*\s*", first) and last.strip() == "```"):
        return text
    return text.partition("```")[0] + f"\n{inside}\n"


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    """The decoded content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {os.fspath(path)}: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{os.fspath(path)} is larger than the limit of {limit:,} bytes. Is it the right file?")
    return decode_text(data, os.fspath(path))
