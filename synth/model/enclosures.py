"""Dynamics with corners and jumps, as smooth ones with further disturbances: the *errors*, each in [-1, 1].

At every state of the domain, some value of the errors gives the true dynamics. docs/lifting.md derives each form.
"""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, NoReturn

import sympy

from synth.errors import InputError
from synth.model.checks import check_defined, is_defined
from synth.model.corners import CORNERS_AND_JUMPS, branches, is_root, rebuilt, spelling
from synth.model.plant import Enclosure
from synth.model.ranges import enclose, round_outward
from synth.model.spans import is_finite, may_have_corner, short_root, shortened, span
from synth.model.terms import as_text
from synth.model.variable import Variable

_MAX_STEPS = 2000
_ERROR_DIGITS = 3


class Enclosed(NamedTuple):
    rates: tuple[sympy.Expr, ...]
    errors: tuple[Variable, ...]
    enclosures: tuple[Enclosure, ...]


def enclosed(
    rates: Mapping[str, sympy.Expr],
    states: Sequence[Variable],
    inputs: Sequence[Variable],
    disturbances: Sequence[Variable],
    taken: Collection[str],
) -> Enclosed:
    """`rates` are by their place in the file. No error gets a name that is `taken`."""
    encloser, smooth = _Encloser(states, inputs, disturbances), []
    for where, rate in rates.items():
        encloser.where = where
        smooth.append(encloser.smooth(encloser.settled(rate)))
    used = sympy.Tuple(*smooth).free_symbols
    prefix = next(p for p in ("e" + "_" * n for n in range(len(taken) + 1)) if not any(_numbers(p, x) for x in taken))
    dummies = [error.symbol for error in encloser.errors if error.symbol in used]
    names = {dummy: sympy.Symbol(f"{prefix}{number}") for number, dummy in enumerate(dummies, 1)}
    covered = ((term, value.xreplace(names)) for term, value in encloser.known.items())
    return Enclosed(
        tuple(rate.xreplace(names) for rate in smooth),
        tuple(map(_error, names.values())),
        tuple(Enclosure(term, value) for term, value in covered if not value.has(sympy.Dummy)),
    )


def _numbers(prefix: str, name: str) -> bool:
    return name.startswith(prefix) and name.removeprefix(prefix).isdecimal()


def _error(symbol: sympy.Symbol) -> Variable:
    return Variable(symbol.name, symbol, sympy.S.NegativeOne, sympy.S.One)


def _degree(node: sympy.Expr) -> int:
    """Once it is lifted, where a function of the state is one more variable."""
    if node.is_number:
        return 0
    if node.is_Add or node.is_Mul:
        return max(map(_degree, node.args)) if node.is_Add else sum(map(_degree, node.args))
    return _degree(node.base) * int(node.exp) if node.is_Pow and node.exp.is_Integer and node.exp > 0 else 1


def _abs(argument: sympy.Expr) -> sympy.Expr:
    return sympy.Abs(argument, evaluate=argument.is_number)


def _as_clip(node: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr] | None:
    """What is clipped, and its two constant limits."""
    limits, inner = {}, node
    while isinstance(inner, sympy.Min | sympy.Max) and inner.func not in limits:
        numbers, others = sympy.sift(inner.args, lambda part: part.is_number, binary=True)
        if len(numbers) != 1 or len(others) != 1:
            return None
        limits[inner.func], inner = numbers[0], others[0]
    is_clip = len(limits) == 2 and span(limits[sympy.Min] - limits[sympy.Max], ())[0] > 0
    return (inner, limits[sympy.Max], limits[sympy.Min]) if is_clip else None


class _Encloser:
    def __init__(
        self, states: Sequence[Variable], inputs: Sequence[Variable], disturbances: Sequence[Variable]
    ) -> None:
        self.variables, self.inputs = (*states, *inputs, *disturbances), [u.symbol for u in inputs]
        self.states, self.disturbances = {x.symbol for x in states}, [d.symbol for d in disturbances]
        self.errors: list[Variable] = []
        self.known: dict[sympy.Expr, sympy.Expr] = {}
        self.roughness: dict[sympy.Expr, bool] = {}
        self.where, self.steps = "", 0

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.where}: {problem}")

    def settled(self, node: sympy.Expr) -> sympy.Expr:
        """Without the corners that lie outside the domain, or on its edge. That takes no error."""
        if not node.has(*CORNERS_AND_JUMPS):
            return node
        result = rebuilt(node, [self.settled(part) for part in node.args])
        if not isinstance(result, CORNERS_AND_JUMPS):
            return result
        if isinstance(result, sympy.sign):
            low, high = span(result, self.variables)
            simple = sympy.Rational(low) if low == high else result
        else:
            sign, kept = -1 if isinstance(result, sympy.Min) else 1, branches(result)
            for branch in list(kept):
                if any(other is not branch and span(sign * (other - branch), self.variables)[0] >= 0 for other in kept):
                    kept.remove(branch)
            simple = kept[0] if len(kept) == 1 else result if isinstance(result, sympy.Abs) else rebuilt(result, kept)
        if simple != result:
            for part in result.args:  # a branch that is dropped must still have a value
                if not may_have_corner(part):
                    check_defined(part, self.variables, self.where)
            self.known[result] = simple
        return simple

    def is_rough(self, node: sympy.Expr) -> bool:
        """Not so if it has only norms, and they keep clear of zero."""
        if node not in self.roughness:
            may_be_smooth = not node.has(*CORNERS_AND_JUMPS)
            self.roughness[node] = may_have_corner(node) and not (may_be_smooth and is_defined(node, self.variables))
        return self.roughness[node]

    def smooth(self, node: sympy.Expr) -> sympy.Expr:
        if not self.is_rough(node):
            return node
        self.steps += 1
        if self.steps > _MAX_STEPS:
            self.refuse(f"the terms that are not smooth pass the limit of {_MAX_STEPS}, multiplied out. Simplify them.")
        if node.is_Add:
            return sympy.Add(*map(self.smooth, sorted(node.args, key=spelling)))
        if node.is_Mul:
            return self.product(sorted(node.args, key=spelling))
        if node.is_Pow and node.exp.is_Integer and node.exp > 0 and isinstance(node.base, sympy.Abs):
            half, odd = divmod(int(node.exp), 2)
            return self.smooth(node.base.args[0] ** (2 * half)) * (self.smooth(node.base) if odd else 1)
        if node.has(*self.inputs):
            self.refuse(
                f"{as_text(node)} is not affine in the inputs. If it saturates an input, make those limits the input's "
                "range under [inputs]. Otherwise take the whole term as the input."
            )
        if isinstance(node, sympy.Abs | sympy.sign):
            return self.of_either_sign(node)
        if isinstance(node, sympy.Min | sympy.Max) and not _as_clip(node):
            return self.smooth(self.without_extreme(node))
        if is_root(node) and node.exp > 1 and not may_have_corner(node.base):
            return node.base ** (node.exp - sympy.S.Half) * self.smooth(sympy.sqrt(node.base))
        return self.shared(node)

    def product(self, factors: list[sympy.Expr]) -> sympy.Expr:
        """Corners cancel in pairs, as in sign(v)*abs(v), so they are multiplied out first."""
        rough = [factor for factor in factors if self.is_rough(factor)]
        for factor in rough:
            others = [other for other in factors if other is not factor]
            if factor.is_Add and len(rough) > 1:
                return self.smooth(sympy.Add(*(sympy.Mul(term, *others) for term in factor.args)))
            if isinstance(factor, sympy.sign):
                partners = {factor.args[0]: _abs(factor.args[0]), _abs(factor.args[0]): factor.args[0]}
                for base, power in (other.as_base_exp() for other in others):
                    if base in partners and power.is_Integer and power > 0:
                        return self.smooth(sympy.Mul(*others) / base * partners[base])
        return sympy.Mul(*map(self.smooth, factors))

    def without_extreme(self, node: sympy.Expr) -> sympy.Expr:
        sign = -1 if isinstance(node, sympy.Min) else 1
        first, *others = branches(node)
        rest = node.func(*others, evaluate=False)
        return (first + rest + sign * _abs(first - rest)) / 2

    def of_either_sign(self, node: sympy.Expr) -> sympy.Expr:
        """Multiples of one argument share an error."""
        factor, argument = node.args[0].as_coeff_Mul()
        if node.func(-argument, evaluate=False) in self.known:
            factor, argument = -factor, -argument
        return node.func(factor) * self.shared(node.func(argument, evaluate=False))

    def shared(self, node: sympy.Expr) -> sympy.Expr:
        if node not in self.known:
            self.errors.append(error := _error(sympy.Dummy()))
            self.known[node] = self.form(node, error.symbol)
        return self.known[node]

    def ends(self, node: sympy.Expr) -> tuple[sympy.Rational, sympy.Rational]:
        if not is_finite(ends := span(node, self.variables)):
            self.refuse(f"found no bound on {as_text(node)}. Narrow the ranges in it, to keep clear of a singularity.")
        low, high = map(sympy.Rational, shortened(ends))
        return low, high

    def is_simple(self, argument: sympy.Expr, degree: int = 1) -> bool:
        """Whether a form that is not linear in it stays low in degree, and affine in each disturbance."""
        return not may_have_corner(argument) and argument.free_symbols <= self.states and _degree(argument) <= degree

    def form(self, node: sympy.Expr, error: sympy.Symbol) -> sympy.Expr:
        for part in node.atoms(sympy.Function, sympy.Pow):
            if not may_have_corner(part):
                check_defined(part, self.variables, self.where)
        if clip := _as_clip(node):
            return self.of_clip(*clip, error)
        argument = node.args[0]
        if isinstance(node, sympy.sign):
            return self.of_step(argument, error)
        if isinstance(node, sympy.Abs) and not argument.has(*self.disturbances):
            low, high = self.ends(argument)
            if low >= 0 or high <= 0:
                return self.smooth(argument if low >= 0 else -argument)
            gap, largest = -2 * high * low / (high - low), max(-low, high)
            if self.is_simple(argument) and largest / 4 < gap:
                return _root(argument**2, largest, error)
            return (high + low) / (high - low) * self.smooth(argument) + gap / 2 * (1 + error)  # up to the chord
        if is_root(node) and self.is_simple(argument, 2) and span(argument, ())[0] >= 0:
            largest = self.ends(argument)[1]
            return _root(argument, sympy.Rational(short_root(Fraction(largest.p, largest.q))), error)
        low, high = self.ends(node)
        return (low + high) / 2 + (high - low) / 2 * error

    def of_step(self, argument: sympy.Expr, error: sympy.Symbol, least_scale: sympy.Expr = sympy.S.Zero) -> sympy.Expr:
        """Covers all between sign(s) and s, for the argument scaled to s in [-1, 1], and at zero all of [-1, 1]."""
        if not self.is_simple(argument):
            return error
        s = argument / max(*map(abs, self.ends(argument)), least_scale)
        return s + (1 - s**2) * error

    def of_clip(self, argument: sympy.Expr, low: sympy.Expr, high: sympy.Expr, error: sympy.Symbol) -> sympy.Expr:
        """As `center + t*gain(t)`, whose error vanishes at t = 0. One that is nearly a step is covered as a step."""
        middle, half = (low + high) / 2, (high - low) / 2
        center = sympy.S.Zero if low.is_negative and high.is_positive else middle
        first, last = self.ends(argument - center)
        sides = [(center - low, -first), (high - center, last)]  # where the gain starts to fall, and how far t goes
        knee, largest = max(sides, key=lambda side: side[1])
        bend = (1 - self.ends(knee)[1] / largest) / largest**2 if self.is_simple(argument) else sympy.S.Zero
        t, gaps = sympy.Symbol("t"), [0.0]
        for start, end in sides:
            # Before the knee, the gap between the gain and 1 - bend*t^2 runs from zero to its value there.
            beyond = Variable("t", t, start, max(end, self.ends(start)[1]))
            gaps += enclose(start / t - 1 + bend * t**2, [beyond])
        widest = self.ends(half)[1]
        # The mean sizes of the two errors: half of the largest here, and two thirds of `half` for a step.
        if not (max(gaps) - min(gaps)) * float(largest) / 4 < 2 * float(widest) / 3:
            return middle + half * self.of_step(argument - middle, error, widest)
        least, most = map(sympy.Rational, round_outward((min(gaps), max(gaps)), _ERROR_DIGITS))
        shifted = self.smooth(argument) - center
        return center + shifted * (1 - bend * shifted**2 + (least + most) / 2 + (most - least) / 2 * error)


def _root(square: sympy.Expr, largest: sympy.Expr, error: sympy.Symbol) -> sympy.Expr:
    """For s in [0, 1], s - s^2 lies in [0, 1/4]."""
    return square / largest + largest / 8 * (1 + error)
