"""The memory that the structured solver needs for a program, from the sizes of its dense arrays."""

from collections.abc import Iterable
from dataclasses import dataclass

from synth.budget import usable_bytes
from synth.sos.cones import Cone
from synth.sos.sdp import Membership, Sdp

_DOUBLE = 8
# The interpreter, the libraries and the samples.
_BASE_BYTES = 2e8
# The ascent's two metrics, each also scaled, and the system for the unknowns with its three working copies.
_SQUARES_OF_UNKNOWNS = 8
# The expression's own matrices, the Jacobian, and the whitened Jacobian.
_JACOBIANS = 3
# The point, its scaling and its residuals, and the several directions that a step compares.
_GRAM_COPIES = 24
# A Schur matrix, the term being added to it, and its factor.
_SCHUR_COPIES = 3


@dataclass(frozen=True)
class Footprint:
    """In doubles: what the conditions all hold during a step, and the most that one of them needs for a moment."""

    held: int = 0
    passing: int = 0

    @classmethod
    def of(cls, memberships: Iterable[Membership]) -> "Footprint":
        footprint = cls()
        for member in memberships:
            footprint = footprint.with_condition(member.cone, len(member.columns))
        return footprint

    def with_equations(self, equations: int) -> "Footprint":
        """A lower bound for one more condition, whose cone need not be built yet."""
        return Footprint(self.held + equations**2, max(self.passing, _SCHUR_COPIES * equations**2))

    def with_condition(self, cone: Cone, columns: int) -> "Footprint":
        grams = sum(len(group.names) * group.basis.order**2 for group in cone.groups)
        held = cone.size**2 + _JACOBIANS * cone.size * columns + columns**2 + _GRAM_COPIES * grams
        halves = max(
            group.basis.count * ((len(group.names) + 1) * cone.size + group.basis.count) for group in cone.groups
        )
        return Footprint(self.held + held, max(self.passing, halves + _SCHUR_COPIES * cone.size**2))

    def total_bytes(self, unknowns: int) -> float:
        """For a process that works on one condition at a time."""
        return _BASE_BYTES + _DOUBLE * (self.held + self.passing + _SQUARES_OF_UNKNOWNS * unknowns**2)

    def conditions_at_once(self, unknowns: int) -> int:
        """How many threads have room to work on this program's conditions."""
        return 1 + int(max(usable_bytes() - self.total_bytes(unknowns), 0) / max(_DOUBLE * self.passing, 1))


def programs_at_once(sdps: Iterable[Sdp]) -> int:
    """How many threads have room to solve one of these programs each."""
    needs = (Footprint.of(sdp.memberships).total_bytes(len(sdp.cost)) - _BASE_BYTES for sdp in sdps)
    return max(int((usable_bytes() - _BASE_BYTES) / max(needs, default=1)), 1)
