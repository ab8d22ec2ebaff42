"""Standard output and error that survive a closed pipe and a narrow encoding."""

import codecs
import errno
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from synth.errors import InputError

_SPELL_OUT = "liftguard-spell-out"
_READER_LEFT = (errno.EPIPE, errno.ECONNRESET, errno.EINVAL)  # the last is how Windows reports a closed pipe


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def spelled_out(character: str) -> str:
    """A stand-in in ASCII: a Greek letter's name, a letter without its accent, or else an escape."""
    plain = "".join(part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part))
    if plain.isascii():
        return plain
    if unicodedata.name(character, "").startswith("BRAILLE"):  # the progress spinner, which must stay one column wide
        return "*"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(plain[0], "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return name.title() if greek[1] == "CAPITAL" else name
    return character.encode("ascii", "backslashreplace").decode("ascii")


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    try:  # a byte of a file name that was never decoded goes out as it came in
        return character.encode("ascii", "surrogateescape"), error.start + 1
    except UnicodeEncodeError:
        return spelled_out(character), error.start + 1


class _Forgiving:
    """Once the reader has left, drops what is written: the verb still writes its files and gives its own status."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_SPELL_OUT)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with open(os.devnull, "wb") as nowhere:  # Python flushes the stream once more as it exits
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if error.errno not in _READER_LEFT:
                raise InputError(f"cannot print: {error.strerror}. Send the output somewhere else.") from error


@contextmanager
def forgiving_streams() -> Iterator[None]:
    codecs.register_error(_SPELL_OUT, _spell_out)
    original = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (stream and _Forgiving(stream) for stream in original)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = original
