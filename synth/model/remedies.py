"""What to say of a form that is not read. No remedy changes the model, or else it says how.

Nothing here offers a name or function because it looks similar: vx and vy do, and so do sgn and sin.
"""

import re
from collections.abc import Collection, Mapping

from synth.model.keys import quote
from synth.model.spellings import MODULES
from synth.model.tokens import Token

_CORNER = "It is read in [dynamics], [definitions], `keep` and input limits. Here, write the branch that applies."
NOT_SMOOTH = {
    **dict.fromkeys(("abs", "min", "max", "clip", "sat"), _CORNER),
    "sign": "It is read in [dynamics]. In a condition, write each case, as in (a >= 0 and b <= 1) or a <= 0.",
    "where": "Cover both branches a and b: with s = [0, 1] under [disturbances], write s*a + (1 - s)*b.",
    "wrap": 'Declare the state as "angle", and use it inside sin and cos, where wrapping changes nothing.',
    "atan2": "Away from its jump, atan2(b, a) equals 2*atan(b/(hypot(a, b) + a)). Write that.",
}

_FUNCTIONS = {
    **dict.fromkeys(("square", "sqr"), "It means different things in different languages. For a square, write (a)^2."),
    **dict.fromkeys(("log", "lg"), "Its base is in doubt. Write ln(a), log10(a) or log2(a)."),
    **dict.fromkeys(("acot", "arccot"), "Its branch is in doubt. Write atan(1/a) or pi/2 - atan(a)."),
    **dict.fromkeys(("atan2", "atan2d"), f"In radians, and with the sine's side first: {NOT_SMOOTH['atan2']}"),
    **dict.fromkeys(("dot", "cross", "sum", "array"), "Every name is a scalar: write the components out."),
    "sinc": "It is sin(a)/a in some languages, and sin(pi*a)/(pi*a) in others. Write the one you mean.",
    "diff": "For a state's derivative, write the right side of its own equation.",
}
_SIGNS = {
    ",": "a comma is out of place. Write decimals with a point, and one expression in each string.",
    "'": "a prime is out of place. For a derivative, write the right side of that state's equation.",
    "°": "'°' is out of place. It may follow a number; for a name in degrees, write deg2rad(a).",
    "⁺": "a raised exponent is unclear. Write it with ^ and brackets, as in (a^(-1))^2.",
    "=": "'=' is out of place. An equation's key is its left side, and inequalities take <= and >=.",
}
VECTOR = "Write the components, with commas, as in norm([a - 1, b]). Only the Euclidean norm is read."
ELEMENT = (
    "Counting starts at 0 in some languages and at 1 in others, so write the component's own name. Indices are read "
    "only where the model shows how it counts, by using x[0] or the last x(n)."
)


def unknown_function(word: str, name: str, functions: Collection[str]) -> str:
    """`name` is `word` without its module."""
    remedy = _FUNCTIONS.get(name.lower(), f"The functions are: {', '.join(functions)}.")
    return f"the function {quote(word)} is unknown. {remedy}"


def unknown_name(word: str, names: Mapping[str, object]) -> str:
    usable = [name for name, value in names.items() if value is not None and name.isidentifier()]
    listed = f"Names usable here: {', '.join(usable if 'pi' in names else [*usable, 'pi'])}."
    if word in names:
        return f"the model's own {quote(word)} is unknown in this place. {listed}"
    return f"the name {quote(word)} is unknown. {_name_remedy(word, usable)} {listed}"


def _name_remedy(word: str, usable: Collection[str]) -> str:
    if word == "t" and "time" in usable:
        return "The time is called `time` here."
    if word in ("t", "time"):
        return (
            f"If it is the time: the filter has no clock, so make it a state, with {word} = [0, T] under [states] "
            f'and {word} = "1" under [dynamics]. The proof then holds up to T.'
        )
    if word == "not":
        return "To negate a condition, put it in brackets, as in not (x <= 1 and y <= 1)."
    if word in ("e", "E"):
        return "Declare it or, for Euler's number, write exp(1)."
    if word in ("deg", "rad"):
        return f"A unit follows its number without a *, as in 30 {word}."
    if "." in word:
        return f"Declare it under a plain name. A prefix is read only on the functions of {', '.join(MODULES)}."
    if re.sub(r"_?d?dot$|^d", "", word) in usable:
        return "Declare it or, for a state's derivative, write the right side of that state's equation."
    return "Declare it, or correct its spelling."


def out_of_place(before: Token, token: Token, is_operand: bool) -> str:
    """`is_operand` says that the token is known to start a factor."""
    if token.kind == "end":
        return "the expression ends too early. Look for a missing term or closing bracket."
    if before.kind == token.kind == "number":
        return "two numbers stand side by side. Write one number without spaces, or put an operator between them."
    if is_operand:
        product = quote(f"{before.text}*{token.text}")
        return f"an operator is missing. For a product, write {product}, in brackets if it is a divisor or exponent."
    if token.text in ("and", "or", "&"):
        return f"{quote(token.text)} is out of place. It can only join whole inequalities."
    if token.text in ("not", "~"):
        return f"{quote(token.text)} is out of place. It needs a condition in brackets, as in not (x <= 1 and y <= 1)."
    if token.kind == "name":
        return (
            f"{quote(token.text)} is out of place: it is neither a name of the model nor a unit that is read, such as "
            "deg, rpm or ms. Convert the number to the units of the rest of the model, and write it alone."
        )
    return _SIGNS.get(
        token.text,
        f"{quote(token.text)} is out of place. Expressions hold numbers, names, + - * / ^ and round brackets.",
    )
