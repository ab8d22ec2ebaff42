"""A model's text, read by SymPy's own parser. It shares no code with `synth`, so a misread model cannot fool a test."""

import re
from fractions import Fraction
from functools import cache
from itertools import pairwise, product

import numpy as np
import sympy
from sympy.parsing.sympy_parser import auto_number, convert_xor, parse_expr, rationalize

_SAME = "sin cos tan sec csc cot asin acos atan sinh cosh tanh asinh acosh atanh exp log ln sqrt cbrt pi"
_BUILT_IN = {name: getattr(sympy, name) for name in [*_SAME.split(), "Integer", "Float", "Rational"]} | {
    "π": sympy.pi,
    "pow": sympy.Pow,
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "hypot": lambda *sides: sympy.sqrt(sum(side**2 for side in sides)),
    "norm": lambda sides: sympy.sqrt(sum(side**2 for side in sides)),
    "abs": sympy.Abs,
    "sign": sympy.sign,
    "min": sympy.Min,
    "max": sympy.Max,
}


def expression(text, names):
    # Python would not take `lambda` for a name, nor `sin` for both a name and a function.
    aliases = {name: f"_{index}" for index, name in enumerate(names)}
    code = re.sub(r"(?<![\w.])\w+\b(?!\s*\()", lambda word: aliases.get(word[0], word[0]), " ".join(str(text).split()))
    local = {aliases[name]: value for name, value in names.items()}
    return parse_expr(code, local, (auto_number, rationalize, convert_xor), dict(_BUILT_IN))


def _margins(texts, names):
    """For each link of each relation, what is >= 0, or for an equality what is 0."""
    margins = []
    for text in [texts] if isinstance(texts, str) else texts:
        if " or " in text:
            margins.append(sympy.Max(*(sympy.Min(*_margins(part, names)) for part in text.split(" or "))))
            continue
        sides = [expression(side, names) for side in re.split(r"[<>=]=?", text)]
        margins += [right - left if "<" in text else left - right for left, right in pairwise(sides)]
    return margins


def _at_corners(end, ranges):
    used = list(end.free_symbols)
    return [end.subs(zip(used, corner, strict=True)) for corner in product(*(ranges[x] for x in used))]


class Equations:
    """`uncertain` holds the ranges of those disturbances, then parameters, that the dynamics use."""

    def __init__(self, tables):
        self.names, ranges = {}, {}

        def declare(title, constants):
            for name, value in tables.get(title, {}).items():
                if isinstance(value, list):
                    ranges[sympy.Symbol(name)] = [expression(end, constants) for end in value]
                is_variable = isinstance(value, list) or title == "states"
                self.names[name] = sympy.Symbol(name) if is_variable else expression(value, self.names)
            return [self.names[name] for name in tables.get(title, {})]

        parameters = declare("parameters", self.names)
        above = dict(self.names)  # a range sees only parameters
        self.states = declare("states", above)
        self.inputs = declare("inputs", above | {x.name: x for x in self.states if x.name != "pi"})
        disturbances = declare("disturbances", above)
        declare("definitions", above)
        self.dynamics = [expression(tables["dynamics"][name], self.names) for name in tables["states"]]
        used = sympy.Tuple(*self.dynamics).free_symbols
        self.uncertain = {d: tuple(map(float, ranges[d])) for d in (*disturbances, *parameters) if d in used}
        self.keep = _margins(tables.get("safety", {}).get("keep", []), self.names)
        constraints = tables.get("constraints", {})
        self.equalities = _margins(constraints.get("equalities", []), self.names)
        limits = _margins(constraints.get("inputs", []), self.names)
        of_ranges = [margin for u in self.inputs for margin in (u - ranges[u][0], ranges[u][1] - u)]
        self.varying_limits = [margin for margin in of_ranges + limits if margin.has(*self.states)]
        self.input_ranges = [
            [min(_at_corners(ranges[u][0], ranges)), max(_at_corners(ranges[u][1], ranges))] for u in self.inputs
        ]
        self.input_rows = [  # row @ u <= limit
            (
                [Fraction(str(-side.diff(u))) for u in self.inputs],
                Fraction(str(side.subs(dict.fromkeys(self.inputs, 0)))),
            )
            for side in limits
            if not side.has(*self.states)
        ]

    def function(self, expressions):
        """(N, nx) states, and inputs and uncertain values for all or for each, to one column for each expression."""
        compiled = sympy.lambdify([self.states, self.inputs, list(self.uncertain)], list(expressions), dummify=True)
        middles = [[float(sum(ends)) / 2 for ends in group] for group in (self.input_ranges, self.uncertain.values())]

        def evaluate(states, inputs=middles[0], uncertain=middles[1]):
            columns = compiled(*(np.asarray(group, dtype=float).T for group in (states, inputs, uncertain)))
            return np.column_stack([np.broadcast_to(np.asarray(part, dtype=float), len(states)) for part in columns])

        return evaluate


@cache
def equations_of(model):
    return Equations(model.tables)
