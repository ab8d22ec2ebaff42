"""Slips that make a file invalid TOML, yet leave no doubt about what it says. Valid TOML never comes here."""

import re

_CURLY = "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}\N{DOUBLE LOW-9 QUOTATION MARK}"
_DASHES = "\N{MINUS SIGN}\N{EN DASH}"
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
# Strings and comments are matched only to be skipped. An unclosed one matches too, which keeps the search linear.
_PIECE = re.compile(
    rf"""^(?P<indent>[ \t]*+)(?P<key>[^\s"'\#=\[\]{{}},.\\{_CURLY}][^\s"\#=\[\]{{}},.\\]*+)(?=[ \t]*=)
    | \"\"\"(?:[^"\\]|\\.|"(?!""))*+"{{0,5}} | '''(?:[^']|'(?!''))*+'{{0,5}}
    | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*+'? | \#[^\n]*+
    | [{_CURLY}](?P<curly>[^"\n{_CURLY}]*+)[{_CURLY}]
    | (?P<minus>[{_DASHES}](?=[0-9.]))
    | (?P<point>(?<![\w."'])\.(?=[0-9]))""",
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)


def _mended(piece: re.Match[str]) -> str:
    if piece["key"] and not _BARE_KEY.fullmatch(piece["key"]):
        return f'{piece["indent"]}"{piece["key"]}"'
    if piece["curly"] is not None:
        return f'"{piece["curly"]}"'
    if piece["minus"]:
        return "-"
    if piece["point"]:
        return "0."
    return piece[0]


def without_slips(toml: str) -> str:
    """Mends keys such as dp/dt that lack their quotes, curly quotes, typeset minus signs and numbers such as .5."""
    return _PIECE.sub(_mended, toml)
