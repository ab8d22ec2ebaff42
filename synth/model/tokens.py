"""The words and signs of an expression, with those of a typeset page turned into plain ones."""

import re
from typing import NamedTuple, NoReturn

from synth.errors import InputError

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*)"
    r"|(?P<operator>\*\*|[<>=]=|\.[*/^]|[-+*/^(),;<>=|&\[\]])|(?P<other>\S)"
)
_TYPESET = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
    | dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}\N{BULLET OPERATOR}", "*")
    | dict.fromkeys("\N{ZERO WIDTH SPACE}\N{FUNCTION APPLICATION}", " ")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | {"\N{ASTERISK OPERATOR}": "*", "÷": "/", "\N{DIVISION SLASH}": "/", "√": " sqrt "}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_SUPERSCRIPT = re.compile(rf"(?P<raised>[{_RAISED}]+)(?P<another>\s*(?:\.?\^|\*\*))?")


class Token(NamedTuple):
    kind: str  # number, name, operator, other or end
    text: str
    follows_space: bool = False


_END = Token("end", "")


def _exponent(match: re.Match[str]) -> str:
    plain = match["raised"].translate(_LOWERED)
    if plain in ("2", "3"):  # another power may follow these
        return f"^{plain}{match['another'] or ''}"
    if re.fullmatch(r"[-+]?[0-9]+", plain) and not match["another"]:
        return f"^({plain})"
    return f" ⁺{match[0]}"  # starts with a sign that the parser refuses


class Tokens:
    """A position in an expression. `place` starts each message."""

    def __init__(self, text: str, place: str) -> None:
        # MATLAB and C end a line with a semicolon.
        plain = _SUPERSCRIPT.sub(_exponent, text.translate(_TYPESET)).strip().removesuffix(";")
        self._all = [
            Token(str(match.lastgroup), match[0], plain[match.start() - 1 : match.start()].isspace())
            for match in _TOKEN.finditer(plain)
        ]
        self._position = 0
        self.place = place

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.place} {problem}")

    def peek(self, offset: int = 0) -> Token:
        """A token ahead or, for a negative `offset`, behind."""
        index = self._position + offset
        return self._all[index] if 0 <= index < len(self._all) else _END

    def ahead(self, count: int) -> list[str]:
        return [self.peek(offset).text for offset in range(count)]

    def skip(self, count: int = 1) -> None:
        self._position += count

    def accept(self, *texts: str) -> str | None:
        """Step over the next token if it is one of `texts`."""
        text = self.peek().text
        if text not in texts:
            return None
        self.skip()
        return text
