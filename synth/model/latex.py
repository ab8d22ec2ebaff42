r"""LaTeX in expressions. TOML and Python read the \n of \nu as a line break, which leaves the valid name u."""

import re
from collections.abc import Collection

# A backslash and b, f or r has no other use in an expression, but \n and \t may also be meant as white space.
_AFTER_N = "u|abla|e|eg|eq|ewline|i|olimits|orm|ot"
_AFTER_T = "an|anh|au|ext|extbf|extit|extrm|frac|heta|ilde|imes|o|op"
_DISGUISED = re.compile(rf"\\\\|\\(?P<command>[bfr][A-Za-z]+|(?:n(?:{_AFTER_N})|t(?:{_AFTER_T}))(?![A-Za-z]))")
_ESCAPES = str.maketrans({"\a": r"\a", "\b": r"\b", "\f": r"\f", "\n": r"\n", "\r": r"\r", "\t": r"\t", "\v": r"\v"})
_REMEDIES = {
    **dict.fromkeys(("frac", "dfrac", "tfrac"), "Write a fraction as (a)/(b)"),
    **dict.fromkeys(("cdot", "times"), "Write *"),
    **dict.fromkeys(("le", "leq"), "Write <="),
    **dict.fromkeys(("ge", "geq"), "Write >="),
    **dict.fromkeys(("left", "right"), "Write plain round brackets"),
}


def latex_refusal(command: str) -> str:
    remedy = _REMEDIES.get(command, "Write names and functions without a backslash, as in nu*sin(theta)")
    return f"\\{command} is LaTeX. {remedy}."


def with_commands_kept(toml: str) -> str:
    """TOML text in whose strings each LaTeX command keeps its backslash."""
    return _DISGUISED.sub(lambda match: f"\\{match[0]}" if match["command"] else match[0], toml)


def swallowed_name(text: str, declared: Collection[str]) -> str | None:
    """A declared name that starts with a control character in `text`, as it does after a backslash in Python."""
    words = re.findall(r"\\(\w+)", text.translate(_ESCAPES))
    return next((word for word in words if word in declared), None)
