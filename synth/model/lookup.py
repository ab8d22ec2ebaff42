"""What a word in an expression refers to. A declared name always comes before another spelling of anything."""

from collections.abc import Iterable, Mapping
from typing import NoReturn

import sympy

from synth.errors import InputError
from synth.model.formula import Operation, Tree, walk
from synth.model.functions import CONTROLLER, SMOOTH, Builtin
from synth.model.remedies import ELEMENT, unknown_function, unknown_name
from synth.model.spellings import MODULE_CONSTANTS, OTHER_PIS, SHORTHANDS, function_name, look_alikes, without_module

PIS = ("pi", "π")

Names = Mapping[str, sympy.Expr | None]  # None for a name of the model that cannot be used here
Functions = Mapping[str, Builtin]


class BarredNameError(InputError):
    """A name of the model stands where it cannot be used. The reader of that place may know the remedy."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def barring(later: Iterable[str]) -> dict[str, None]:
    """Names that are declared further on. Until then `pi` is still the number, but no other spelling applies."""
    return {name: None for name in later if name not in PIS}


class Lookup:
    def __init__(self, names: Names, functions: Functions, place: str) -> None:
        self.names, self.functions, self.place = names, functions, place

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.place} {problem}")

    def starts_factor(self, word: str) -> bool:
        """Not so for min, which after a number is more likely minutes."""
        return word in self.names or without_module(word) in PIS or function_name(word) in (*SMOOTH, *SHORTHANDS)

    def name(self, word: str) -> Tree:
        if word not in self.names:
            if word in PIS:
                return sympy.pi
            if len(alike := look_alikes(word, self.names)) == 1:
                word = alike[0]
        if word in self.names:
            if self.names[word] is None:
                raise BarredNameError(f"{self.place} {unknown_name(word, self.names)}", word)
            return word
        self._check_prefix(word)
        if word in OTHER_PIS and not any(name.lower() in PIS for name in self.names):
            return sympy.pi
        if "." in word and without_module(word) in MODULE_CONSTANTS:
            return MODULE_CONSTANTS[without_module(word)]
        if function_name(word) in self.functions:
            self.refuse(f"{word} is a function. Write {word}(...).")
        self.refuse(unknown_name(word, self.names))

    def power_of_e(self, exponent: Tree) -> Tree:
        """An undeclared e is Euler's number under an exponent that varies. In e^2 it may be a forgotten name."""
        values = [self.names[node] for node in walk(exponent) if isinstance(node, str)]
        varies = any(value is not None and not value.is_number for value in values)
        if varies and "e" not in self.names and "E" not in self.names:
            return Operation("exp", (exponent,))
        return Operation("pow", (self.name("e"), exponent))

    def subscripted(self, word: str, opening: str, inside: str, closing: str) -> Tree | None:
        """The name that x[0], x(1) or p(t) stands for. None if the tokens have another form."""
        if opening == "(" and (closing != ")" or word in self.functions):
            return None
        if opening == "(" and inside == "t" and "t" not in self.names and word in self.names:
            value = self.names[word]
            return self.name(word) if value is None or not value.is_number else None
        if opening not in ("(", "["):
            return None
        element = f"{word}{opening}{inside}{closing}"
        if element in self.names:
            return self.name(element)
        if opening == "[":
            self.refuse(f"{word}[...] is not read. {ELEMENT}")
        if inside.isdecimal() and (word in ("x", "u") or word in self.names):
            self.refuse(f"{element} may be a product, which needs its *, or a component. {ELEMENT}")
        return None

    def function(self, word: str) -> str:
        """The listed name of the function. It need not be among those allowed here."""
        if word in self.functions:
            return word
        if word in self.names or word in PIS:
            self.refuse(f"{word} is not a function. For a product, write {word}*(...). Delays cannot be written.")
        self._check_prefix(word)
        if not _is_function(name := function_name(word)):
            self.refuse(unknown_function(word, without_module(word), self.functions))
        return name

    def _check_prefix(self, word: str) -> None:
        prefix, dot, _ = word.partition(".")
        if dot and prefix in self.names:
            self.refuse(f"{prefix} is a name of the model, so the point in {word} is out of place. Drop the prefix.")


def _is_function(name: str) -> bool:
    return name in CONTROLLER or name in SHORTHANDS or name == "norm"
