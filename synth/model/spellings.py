"""Other spellings of functions, constants and names. Each has one meaning wherever it is in use."""

import unicodedata
from collections.abc import Callable, Collection

import sympy

from synth.model.formula import Operation, Tree
from synth.model.functions import SMOOTH
from synth.model.units import DEGREE

MODULES = ("np", "numpy", "jnp", "math", "sp", "sym", "sympy", "ca", "cs", "casadi", "torch")
MODULE_CONSTANTS = {"pi": sympy.pi, "e": sympy.E, "E": sympy.E}
OTHER_PIS = ("PI", "Pi", "M_PI")
# For these, sin^2(x) is sin(x)^2. For a logarithm it may be log(log(x)).
SQUARED_BEFORE_THE_BRACKET = ("sin", "cos", "tan", "sec", "csc", "cot", "sinh", "cosh", "tanh")

_RENAMED = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{f"ar{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")},
    **dict.fromkeys(("fabs", "absolute", "Abs", "ABS"), "abs"),
    **dict.fromkeys(("minimum", "fmin", "Min"), "min"),
    **dict.fromkeys(("maximum", "fmax", "Max"), "max"),
    **dict.fromkeys(("clamp", "saturate", "saturation"), "clip"),
    "sgn": "sign",
    "power": "pow",
    "cosec": "csc",
    "tg": "tan",
    "arctg": "atan",
    "if_else": "where",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "linalg.norm": "norm",
}


def _call(name: str, *operands: Tree) -> Tree:
    return Operation(name, operands)


def _of_degrees(name: str) -> Callable[[Tree], Tree]:
    return lambda x: _call(name, _call("product", x, DEGREE))


def _in_degrees(name: str) -> Callable[[Tree], Tree]:
    return lambda x: _call("product", _call(name, x), 1 / DEGREE)


# Functions of one argument, in terms of the built-in ones.
SHORTHANDS: dict[str, Callable[[Tree], Tree]] = {
    **{f"{name}d": _of_degrees(name) for name in ("sin", "cos", "tan", "sec", "csc", "cot")},
    **{f"{name}d": _in_degrees(name) for name in ("asin", "acos", "atan")},
    "deg2rad": lambda x: _call("product", x, DEGREE),
    "rad2deg": lambda x: _call("product", x, 1 / DEGREE),
    "sech": lambda x: _call("invert", _call("cosh", x)),
    "csch": lambda x: _call("invert", _call("sinh", x)),
    "coth": lambda x: _call("invert", _call("tanh", x)),
    "exp2": lambda x: _call("pow", sympy.Integer(2), x),
    "expm1": lambda x: _call("sum", _call("exp", x), sympy.S.NegativeOne),
    "log1p": lambda x: _call("log", _call("sum", x, sympy.S.One)),
    "sq": lambda x: _call("pow", x, sympy.Integer(2)),
}


def without_module(word: str) -> str:
    module, dot, rest = word.partition(".")
    return rest if dot and module in MODULES else word


def function_name(word: str) -> str:
    """The name under which the function that `word` spells is listed, if it is."""
    name = without_module(word)
    if name != word:
        if name == "square":  # without a module it may be the square wave
            return "sq"
        if name in ("min", "max"):  # the second argument of these is an axis
            return word
    lowered = _RENAMED.get(name.lower(), name.lower())
    # A spreadsheet's LOG has base 10. Its ATAN2, which takes x first, is not among the smooth functions.
    if lowered in SMOOTH and lowered != "log":
        return lowered
    return _RENAMED.get(name, name)


def _plain_letters(name: str) -> str:
    """Subscripts and italics are dropped. Bold, raised and variant Greek letters often mean another thing."""
    letters = []
    for letter in unicodedata.normalize("NFC", name):
        tag, _, code = unicodedata.decomposition(letter).partition(" ")
        is_italic = tag == "<font>" and unicodedata.name(letter).startswith("MATHEMATICAL ITALIC")
        is_same_letter = tag == "<sub>" or is_italic or letter == "\N{MICRO SIGN}"
        letters.append(chr(int(code, 16)) if is_same_letter else letter)
    return "".join(letters)


def look_alikes(word: str, declared: Collection[str]) -> list[str]:
    """The declared names that are `word` in other code points, such as the micro sign for the Greek mu."""
    return [name for name in declared if _plain_letters(name) == _plain_letters(word)]
