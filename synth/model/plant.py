"""What a model holds once it is read. The readers and checks of single tables take this, and `Model` calls them."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from synth.errors import InputError
from synth.model.keys import quote
from synth.model.lookup import Names, barring
from synth.model.parser import parse_expression, parse_inequalities
from synth.model.variable import Variable

InputRow = tuple[tuple[Fraction, ...], Fraction]


@dataclass(frozen=True)
class VaryingRow:
    """The input limit `row @ u <= bound`, in expressions of the state."""

    row: tuple[sympy.Expr, ...]
    bound: sympy.Expr
    text: str


@dataclass(frozen=True)
class Obstacles:
    """What is known beforehand of the obstacles that arrive with each call."""

    position: tuple[int, ...]  # the states that place the robot among them
    robot_radius: Fraction
    speed: Fraction
    age: Fraction = Fraction(0)  # they were sensed at most this long before the state was measured
    range_error: Fraction = Fraction(0)  # each point of one was then within this distance of what is given

    @property
    def padding(self) -> Fraction:
        """How far the robot's centre must stay from the obstacles as they are given."""
        return self.robot_radius + self.range_error + self.speed * self.age


@dataclass(frozen=True)
class Enclosure:
    """In the domain, a term that is not smooth equals `value` for some value of the errors in it, each in [-1, 1]."""

    term: sympy.Expr
    value: sympy.Expr

    def __str__(self) -> str:
        return f"{self.term} = {sympy.nfloat(self.value, 6)}"


class Timing:
    sample_time: Fraction
    jitter: Fraction  # two measurements are at most this much further apart than the sample time
    delay: Fraction  # the longest time from a measurement until its input acts

    @property
    def longest_hold(self) -> Fraction:
        return self.sample_time + self.jitter

    @property
    def latency(self) -> Fraction:
        """The longest time from a measurement until its input has stopped acting."""
        return self.longest_hold + self.delay


class Plant(Timing):
    name: str
    description: str
    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    disturbances: tuple[
        Variable, ...
    ]  # the external ones, then the errors of `enclosures`; `dynamics` is affine in each
    external_disturbances: tuple[Variable, ...]  # those that `true_dynamics` use
    parameters: dict[str, sympy.Expr]  # the exact values of those without a range
    dynamics: tuple[sympy.Expr, ...]  # smooth, and what proofs are about. In the domain it covers `true_dynamics`.
    true_dynamics: tuple[sympy.Expr, ...]  # with their corners and jumps, for simulation
    enclosures: tuple[Enclosure, ...]
    keep: tuple[sympy.Expr, ...]  # each is >= 0 on the safe set, and may have corners. It repeats for each clause.
    keep_text: tuple[str, ...]
    clauses: tuple[tuple[sympy.Expr, ...], ...]  # for each of `keep`: smooth margins, one of which must be positive
    equalities: tuple[sympy.Expr, ...]  # each is zero
    input_rows: tuple[InputRow, ...]  # the faces `row @ u <= bound`, beyond the box
    varying_rows: tuple[VaryingRow, ...]  # the further faces that depend on the state
    obstacles: Obstacles | None
    backup: tuple[sympy.Expr, ...]  # the user's law for each input, before saturation; empty if there is none
    estimation: tuple[Fraction, ...]  # the largest error of each state's estimate
    gamma: Fraction
    tables: dict[str, Any]  # the file as JSON data, in which the order of keys matters
    source: str
    declared: dict[str, sympy.Expr]  # what every name of the model stands for, and elements such as x[0]

    @property
    def needs_stopping(self) -> bool:
        """Whether only a stopping certificate can serve it."""
        return self.obstacles is not None or any(x.is_free for x in self.states)

    @property
    def is_state_exact(self) -> bool:
        """Whether each input starts to act at the very state that the filter was given."""
        return not (self.delay or any(self.estimation))

    @property
    def is_data_exact(self) -> bool:
        """If not, a call can be unable to show what an earlier one has made sure of."""
        return self.is_state_exact and not (self.obstacles and self.obstacles.range_error)

    @property
    def names(self) -> dict[str, sympy.Expr]:
        """What each name means in an expression of the state: parameters, states and the definitions made of them."""
        states = {x.symbol for x in self.states}
        return {name: value for name, value in self.declared.items() if value.free_symbols <= states}

    @property
    def constants(self) -> Names:
        """What a constant may use: the fixed parameters."""
        return {**barring(self.declared), **self.parameters}

    def scope(self, usable: Names) -> Names:
        """The `usable` names. The model's others are barred, or else its own `pi` would be read as the number."""
        return {**dict.fromkeys(self.declared), **usable}

    def parse(self, text: object, where: str, extra_names: Names | None = None) -> sympy.Expr:
        """A further expression of the state. `where` starts each message."""
        return parse_expression(text, self.scope({**self.names, **(extra_names or {})}), where)

    def parse_inequalities(self, text: object, where: str) -> list[sympy.Expr]:
        """Expressions that are >= 0 where `text` holds: one for `a <= b`, two for `a <= b <= c`."""
        return parse_inequalities(text, self.scope(self.names), where)

    def parse_inequality(self, text: object, where: str) -> sympy.Expr:
        """An expression that is >= 0 where the single inequality `text` holds."""
        first, *others = self.parse_inequalities(text, where)
        if others:
            raise InputError(f"{where}: {quote(text)} stands for several inequalities. Write them one by one.")
        return first

    def where(self, title: str, key: str) -> str:
        return f"{self.source}: [{title}] {key}"
