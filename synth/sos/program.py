"""Sum-of-squares programs. A constraint carries its region, and the multipliers follow from it."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.budget import memory_limit, usable_bytes
from synth.errors import InputError
from synth.proof.conditions import UNIT
from synth.representations.system import Polynomial
from synth.sos.algebra import Algebra, Array, Indices
from synth.sos.cones import Cone, GramBasis, make_cone
from synth.sos.expressions import Expression
from synth.sos.footprint import Footprint
from synth.sos.sdp import Membership, Sdp


class ProgramTooLarge(InputError):
    """Solving the program would pass the memory limit. It is raised before that memory is taken."""


@dataclass(frozen=True)
class Constraint:
    name: str
    expression: Expression
    cone: Cone
    columns: Indices


def columns_of(*expressions: Expression) -> Indices:
    """The positions of the unknowns that these expressions use."""
    spans = dict.fromkeys(span for expression in expressions for span in expression.spans)
    return np.array([column for span in spans for column in span], dtype=np.int64)


class Program:
    """Unknown polynomials, and the nonnegativity constraints on them. Products of two unknowns are allowed."""

    def __init__(self, algebra: Algebra, sibling: "Program | None" = None) -> None:
        """A program shares the cones that `sibling` has already built."""
        self.algebra = algebra
        self.size = 0
        self.constraints: list[Constraint] = []
        self.footprint = Footprint()
        self._bases: dict[int, GramBasis] = sibling._bases if sibling else {}
        self._cones: dict[tuple[Any, ...], Cone] = sibling._cones if sibling else {}

    def extended(self) -> "Program":
        """A copy that can take more constraints."""
        longer = copy(self)
        longer.constraints = list(self.constraints)
        return longer

    def unknown(self, degree: int = 0, basis: Array | None = None) -> Expression:
        """A new polynomial: any of that degree, or any combination of the columns of `basis`."""
        basis = np.eye(self.algebra.size(degree)) if basis is None else basis
        span = range(self.size, self.size + basis.shape[1])
        self.size = span.stop
        return Expression(self.algebra, np.zeros(len(basis)), {span: basis})

    def require_nonnegative(
        self,
        polynomial: Any,
        on: Mapping[str, Any] | None = None,
        name: str = "",
        degree: int = 0,
        most_multiplier_degree: int | None = None,
    ) -> None:
        """Require `polynomial = s_0 + sum(s_i * on[i])` modulo the equalities, with each `s_i` a sum of squares.

        The identity has the least even degree that holds the polynomial and is at least `degree`. An inequality
        that does not fit in it is left out, which is always sound. The multiplier of an unknown
        inequality is more unknowns, so its degree may be capped. Raises `ProgramTooLarge`.
        """
        expression = Expression.of(self.algebra, polynomial)
        degree = max(degree, expression.degree)
        degree += degree % 2
        # Degree by degree, because even listing the monomials of a hopeless one takes too long.
        for lower in range(degree + 1):
            self._check_fits(self.footprint.with_equations(self.algebra.size(lower)))
        inequalities = {
            key: Expression.of(self.algebra, inequality)
            for key, inequality in (on or {}).items()
            if not isinstance(inequality, Polynomial) or self.algebra.can_express(inequality)
        }
        weights = {UNIT: np.ones(1)}
        for key, inequality in inequalities.items():
            if inequality.is_known:
                weights[key] = inequality.constant
            elif inequality.degree <= degree:
                room = (degree - inequality.degree) // 2 * 2
                multiplier = self.unknown(room if most_multiplier_degree is None else min(room, most_multiplier_degree))
                self.require_nonnegative(multiplier, name=f"{name}: multiplier of {key}")
                expression -= multiplier * inequality
        signature = (degree, *((key, weight.tobytes()) for key, weight in weights.items()))
        if signature not in self._cones:
            self._cones[signature] = make_cone(self.algebra, degree, weights, self._bases)
        constraint = Constraint(name, expression, self._cones[signature], columns_of(expression))
        self.footprint = self.footprint.with_condition(constraint.cone, len(constraint.columns))
        self._check_fits(self.footprint)
        self.constraints.append(constraint)

    def _check_fits(self, footprint: Footprint) -> None:
        if footprint.total_bytes(self.size) > usable_bytes():
            raise ProgramTooLarge(
                f"{self.algebra.system.model.source}: the problem is too large for the memory limit of "
                f"{memory_limit():g} GB, which it passes at condition {len(self.constraints) + 1}, with {self.size} "
                "unknowns. Under [synthesis], lower the degrees or raise memory_limit."
            )

    def gradient(self, objective: Expression, weights: Array | Sequence[float] = (1.0,)) -> Array:
        """The cost vector of `weights @ coefficients`, for an affine objective."""
        cost = np.zeros(self.size)
        cost[columns_of(objective)] = np.asarray(weights) @ objective.jacobian(cost, len(weights))
        return cost

    def linearised(self, cost: Array, at: Array | None = None, held: Indices | None = None, omit: str = "") -> Sdp:
        """The SDP in the change of the unknowns from `at`, with those of `held` fixed.

        It is exact when one factor of every product is held. A constraint with nothing left to vary is dropped,
        as is the one named `omit`.
        """
        at = np.zeros(self.size) if at is None else at
        moving = np.ones(self.size, dtype=bool)
        if held is not None:
            moving[held] = False
        memberships = []
        for constraint in self.constraints:
            used = moving[constraint.columns]
            if (len(used) and not used.any()) or (omit and constraint.name == omit):
                continue
            size = constraint.cone.size
            matrix = np.ascontiguousarray(constraint.expression.jacobian(at, size)[:, used])
            offset = constraint.expression.value(at, size)
            memberships.append(Membership(constraint.cone, offset, matrix, constraint.columns[used]))
        return Sdp(cost * moving, memberships)
