"""The filter's specification: all that stands between the mathematics and the templates.

It holds graphs, numbers and text, and no model, certificate or polynomial.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from codegen.kernels.graph import Function
from codegen.kernels.inputs import InputSet
from codegen.kernels.limits import Limits
from codegen.kernels.precision import SINGLE, Precision
from codegen.kernels.varying_limits import VaryingRows
from synth.model.plant import Timing


@dataclass(frozen=True)
class NamedRange:
    name: str
    bounds: tuple[float, float]
    is_angle: bool
    is_free: bool


@dataclass(frozen=True)
class Statement:
    """What a filter assumes and guarantees, as its header and README say it. Users' text is not yet escaped."""

    description: str
    method: str
    digest: str
    states: Sequence[NamedRange]
    inputs: Sequence[NamedRange]
    disturbances: Sequence[NamedRange]
    dynamics: Sequence[str]
    enclosures: Sequence[str]
    input_faces: Sequence[str]
    varying_limits: Sequence[str]
    equalities: Sequence[str]
    safe_set: Sequence[str]
    parameters: Mapping[str, str]
    closed: bool
    recursively_feasible: bool
    robust: bool
    kept_limits: str
    open_edges: str
    warning: str
    tolerances: Sequence[str]  # the delay, jitter and errors that are allowed for, as clauses
    is_state_exact: bool
    is_data_exact: bool
    start: str  # what may act before the first output does; empty without a delay


@dataclass(frozen=True)
class BarrierGroup:
    """The kernels of barriers that share their code: one barrier, or several whose coefficients fill a table.

    They read the coordinates `z`, a row `k` of the table, and the Taylor coefficients `c` at `z`.
    """

    degree: int
    table: Sequence[Sequence[Fraction]]  # empty for one barrier, whose coefficients are in the code
    expand: Function  # -> c, whose first entry is B less `value_allowance` and any blur. Next is then B plus both.
    value: Function  # -> B less `value_allowance`
    differentiate: Function  # x, u -> grad, bddot
    curvature: Function  # far_eta -> eta, and a validity that is positive where eta holds
    rows: Function  # rate, eta, loss -> `gains . u >= bounds`, for each vertex of the disturbances
    overshoot: Function  # -> how far past each seam the hold can go
    jump: Function  # far, side -> the loss at each seam
    value_allowance: float
    rounding_cost: float  # how much of B rounding can cost in one hold
    has_running_errors: bool


@dataclass(frozen=True)
class Spec(Timing, ABC):
    """What every kind of filter has."""

    statement: Statement
    precision: Precision
    sample_time: Fraction
    jitter: Fraction
    delay: Fraction
    errors: Sequence[float]  # of each state's estimate, with room for the rounding of a comparison with its range
    gamma: float
    domain: Sequence[tuple[float, float]]
    mid_disturbance: Sequence[Fraction]
    inputs: InputSet
    dynamics: Function  # x, u, d -> rate

    @abstractmethod
    def _kernels(self) -> Iterator[Function | None]: ...

    @property
    @abstractmethod
    def _own_operations(self) -> set[str]:
        """Those of the C that is written by hand."""

    @cached_property
    def operations(self) -> frozenset[str]:
        """The kinds of operation that the C performs."""
        kinds = {node.op for kernel in self._kernels() if kernel for node in kernel.schedule}
        if "wrap" in kinds:
            kinds |= {"sin", "cos", "atan2"}
        return frozenset(kinds | self._own_operations)

    @property
    def has_sine(self) -> bool:
        return not self.operations.isdisjoint({"sin", "cos"})

    @property
    def libm(self) -> list[str]:
        """The functions of libm that the C calls, besides fabs and fma."""
        called = self.operations & {"sqrt", "tan", "asin", "atan", "atan2", "exp", "log", "tanh"}
        if self.has_sine and self.precision is not SINGLE:  # the C's own sine leaves some doubles to these
            called |= {"sin", "cos"}
        return sorted(called)


@dataclass(frozen=True)
class FilterSpec(Spec):
    """Of a filter for polynomial barriers."""

    limits: Limits
    coordinates: Mapping[int, str]  # the entries of `z`: each one's place in the lifted system, and its formula
    seams: Sequence[int]  # the entries of `z` that are wrapped angles
    groups: Sequence[BarrierGroup]
    places: Sequence[tuple[int, int]]  # the group and table row of each barrier, and then of each of `limits.walls`
    alternatives: int  # B is the least of the largest of so many barriers, which come first, and of the others
    lift: Function  # x -> z
    residuals: Function | None  # x -> each equality's residual, over its tolerance
    leaders: Sequence[int]  # the barriers whose witnesses the filter may fall back to
    witness: Function | None  # z -> the input of each leader in turn
    unvalidated: bool  # eta was found to be infinite somewhere in the domain
    decay: Function | None = None  # x -> the rate at which each of `places` may decay, in place of gamma
    varying: VaryingRows | None = None  # for the input limits that depend on the state

    def __post_init__(self) -> None:
        checks = {
            "gamma Ts lies in (0, 1]": 0 < Fraction(self.gamma) * self.latency <= 1,
            "there is a barrier": self.barriers > 0,
            "a bank has no rows for limits": not (self.is_bank and self.limits.walls),
            "a bank's input limits are fixed": not (self.is_bank and self.varying),
            "witnesses come with their barriers": bool(self.witness) == bool(self.leaders),
            "rounding is bounded": all(math.isfinite(group.rounding_cost) for group in self.groups),
            "all barriers have as many rows": all(len(g.rows.outputs["bounds"]) == self.vertices for g in self.groups),
        }
        if failed := [claim for claim, holds in checks.items() if not holds]:
            raise ValueError(f"a filter needs that {' and '.join(failed)}")

    @property
    def barriers(self) -> int:
        return len(self.places) - len(self.limits.walls)

    @property
    def is_bank(self) -> bool:
        return self.alternatives == self.barriers

    @property
    def combination(self) -> str:
        """How several barriers make B, in words."""
        if self.alternatives and not self.is_bank:
            others = self.barriers - self.alternatives
            return f"the largest of {self.alternatives} barriers, or the least of {others} more if that is less"
        return f"the {'largest' if self.is_bank else 'least'} of {self.barriers} barriers"

    @property
    def barrier_groups(self) -> Sequence[BarrierGroup]:
        """All but the walls' group, which comes last."""
        return self.groups[:-1] if self.limits.walls else self.groups

    def member(self, which: int) -> tuple[BarrierGroup, list[float]]:
        """The group of a barrier or wall, and its own coefficients `k`."""
        number, row = self.places[which]
        group = self.groups[number]
        return group, [float(entry) for entry in group.table[row]] if group.table else []

    @property
    def vertices(self) -> int:
        return len(self.groups[0].rows.outputs["bounds"])

    @property
    def rows(self) -> int:
        """Of one QP. It has one of the alternatives at a time."""
        left_out = max(self.alternatives - 1, 0)
        return self.vertices * (len(self.places) - left_out) + (self.varying.count if self.varying else 0)

    @property
    def needs_active_set(self) -> bool:
        return self.rows + len(self.inputs.normals) > 1

    @property
    def value_allowance(self) -> float:
        """The C's barrier lies between the true one and twice this below it."""
        return max(group.value_allowance for group in self.barrier_groups)

    @cached_property
    def row_operations(self) -> int:
        return sum(g.expand.operations + g.curvature.operations + g.rows.operations for g in self.barrier_groups)

    def _kernels(self) -> Iterator[Function | None]:
        yield from (self.lift, self.dynamics, self.residuals, self.witness, self.limits.turning, self.decay)
        yield self.varying.kernel if self.varying else None
        for group in self.groups:
            yield from (group.expand, group.curvature, group.rows)
        yield from (group.differentiate for group in self.barrier_groups)

    @property
    def _own_operations(self) -> set[str]:
        return {"sqrt"} if self.needs_active_set else set()
