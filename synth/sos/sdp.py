"""The semidefinite program that every solver takes, and what it gives back."""

from dataclasses import dataclass
from enum import StrEnum

from synth.sos.algebra import Array, Indices
from synth.sos.cones import Cone


@dataclass(frozen=True)
class Membership:
    """The requirement that `offset + matrix @ unknowns[columns]` lies in `cone`."""

    cone: Cone
    offset: Array
    matrix: Array
    columns: Indices

    def target(self, unknowns: Array) -> Array:
        return self.offset + self.matrix @ unknowns[self.columns]


@dataclass(frozen=True)
class Sdp:
    """Minimise `cost @ unknowns` subject to the memberships."""

    cost: Array
    memberships: list[Membership]


class SolverStatus(StrEnum):
    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"  # short of the tolerance, but feasible to a looser one
    STOPPED = "stopped"  # the caller's test was met first
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    UNFINISHED = "unfinished"  # the iterations or the time ran out


@dataclass(frozen=True)
class Solution:
    """A solver's claim. Nothing rests on it until the proof checker agrees."""

    status: SolverStatus
    unknowns: Array
    grams: list[list[Array]]  # for each membership, a stack for each group of its cone
    iterations: int = 0

    @property
    def is_usable(self) -> bool:
        return self.status in (SolverStatus.OPTIMAL, SolverStatus.INACCURATE, SolverStatus.STOPPED)
