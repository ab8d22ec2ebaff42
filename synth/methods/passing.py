"""A start for a robot in a room that has to let a moving obstacle pass, on one side or the other.

No smooth barrier serves there: wherever the robot heads for, the obstacle can go too. So two alternatives take its
place. Each shuts out a disk that holds the obstacle, and that is shifted along the nearest wall, one to each side.
Together they shut out a lens, whose tip points at the wall. The robot cannot be pinned there, but slides off the tip.
"""

from dataclasses import dataclass

import numpy as np

from synth.estimate.parts import is_steerable
from synth.methods.shapes import EdgePlan, Groups, Shape, hessian, is_convex
from synth.representations.numeric import evaluate
from synth.representations.polynomials import variables
from synth.representations.system import Polynomial, PolynomialSystem
from synth.sos.algebra import Array

SIDES = (1, -1)
_LEAST_CURVATURE = 1e-9  # of a round obstacle; rounding gives a flat one less
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


@dataclass(frozen=True)
class Passing:
    """The robot passes the obstacle in the plane of two coordinates: those in which the room is widest."""

    obstacle: Polynomial
    position: list[int]  # the coordinates that both the obstacle and the room's walls depend on
    plane: list[int]  # places in `position`
    groups: Groups

    @property
    def shape(self) -> Shape:
        """A cubic witness can be brisk near the obstacle and admissible far from it, at no cost in degree."""
        return Shape(2, 3, 2, self.groups, alternatives=len(SIDES))

    def margins(self, points: Array, middle: Array, shift: float) -> list[Array]:
        """For each side, how far the points are outside its disk. That moves by `shift` for each step from `middle`."""
        inverse = np.linalg.inv(hessian(self.obstacle, self.position) / 2)
        slopes = np.column_stack([evaluate(self.obstacle.derivative(i), points) for i in self.position]) / 2
        offsets = slopes @ inverse
        radii = np.sqrt(np.maximum((offsets * slopes).sum(axis=1) - evaluate(self.obstacle, points), 0))
        # In these coordinates the obstacle's shadow on the plane is a disk.
        to_round = np.linalg.cholesky(np.linalg.inv(inverse[np.ix_(self.plane, self.plane)]))
        apart, outwards = (v[:, self.plane] @ to_round for v in (offsets, (points - middle)[:, self.position]))
        along = shift * outwards @ _QUARTER_TURN
        widened = radii + np.linalg.norm(along, axis=1)
        return [((apart + side * along) ** 2).sum(axis=1) - widened**2 for side in SIDES]


def _moves_by_itself(system: PolynomialSystem, coordinate: int) -> bool:
    return not any(is_steerable(system.model, x.name) for x in system.coordinates[coordinate].expression.free_symbols)


def passing_of(system: PolynomialSystem, plan: EdgePlan, safe_points: Array) -> Passing | None:
    """None unless the safe set is a convex room less one round obstacle, which no input moves."""
    walls = {name: clause[0] for name, clause in system.constraints.items() if is_convex(clause)}
    others = [(name, clause) for name, clause in system.constraints.items() if name not in walls]
    if len(others) != 1:
        return None
    ((name, (obstacle, *rest)),) = others
    walls |= {edge: system.walls[edge] for edge in plan.guarded}
    position = sorted(variables(obstacle) & variables(*walls.values()))
    if rest or obstacle.total_degree() != 2 or not 2 <= len(position) < len(variables(obstacle)):
        return None
    if not all(_moves_by_itself(system, index) for index in variables(obstacle) - set(position)):
        return None
    curvature = hessian(obstacle, position) / 2
    if np.linalg.eigvalsh(curvature).min() < _LEAST_CURVATURE:
        return None
    widths = safe_points[:, position].std(axis=0) * np.sqrt(curvature.diagonal())
    plane = sorted(np.argsort(-widths)[:2].tolist())
    # An upright cylinder fills a room better than an ellipsoid does.
    upright = {index for place, index in enumerate(position) if place not in plane}
    lids = tuple(key for key, wall in walls.items() if variables(wall) <= upright)
    room = filter(None, [tuple(key for key in walls if key not in lids), lids])
    return Passing(obstacle, position, plane, (*[(name,)] * len(SIDES), *room))
