"""A kept edge on which the system stands still, such as the speed 0 of a robot that cannot reverse.

Nothing can make a barrier rise there, so no strict condition holds. But let `h` be the distance to that edge, and
`x'` the state with `h` raised to `h' >= h`. If the dynamics are linear in `h` and the input, then

    f(x, s u) = s f(x', u)        for s = h / h'.

So the conditions are proved for the motion at `x'`, which never stands still, and hold for the witness times `s`.
"""

from dataclasses import replace
from fractions import Fraction
from math import ceil

from synth.proof.conditions import coefficient_sum, exact, is_flush, upper_bound
from synth.proof.vertices import is_admissible
from synth.representations import exact_form
from synth.representations.polynomials import fraction, variables
from synth.representations.system import Polynomial, PolynomialSystem

# The creep is the least `h'`, in scaled units, where the whole range is 2. The grid keeps its numbers short.
_CREEP_GRID = Fraction(1, 256)
# The faster the creep, the less the proved motion resembles the true one near the edge.
_FASTEST_CREEP = Fraction(1, 4)


def stands_still_on(system: PolynomialSystem, edge: str) -> bool:
    """Whether `f(x, s u) = s f(x', u)` holds for this edge, with `s u` admissible."""
    wall, model = system.walls[edge], system.model
    (index,) = variables(wall)
    zero_input = tuple(-u.center / u.scale for u in system.inputs)
    if not is_flush(wall) or not is_admissible(system, zero_input):
        return False
    for limit in system.varying_limits:
        load = sum(weight * exact(w) for weight, w in zip(limit.row, zero_input, strict=True))
        if upper_bound(load - limit.bound) > 0:
            return False
    # Raising `h` must move no other coordinate and break no equality.
    symbol = system.coordinates[index].expression
    others = [z.expression for place, z in enumerate(system.coordinates) if place != index]
    if any(expression.has(symbol) for expression in (*others, *model.equalities)):
        return False
    for piece in exact_form(system).pieces:
        for row in system.active:
            gains = piece.gains[row]
            coasting = sum((gain * exact(w) for gain, w in zip(gains, zero_input, strict=True)), piece.drift[row])
            is_proportional = coasting.degrees()[index] <= 1 and coasting % wall == 0
            if index in variables(*gains) or not is_proportional:
                return False
    return True


def creep_on(system: PolynomialSystem, edge: str, rate_bound: Fraction) -> Fraction:
    """Any least `h'` in (0, 2] is sound. This one leaves the witness all of the input for braking."""
    (index,) = variables(system.walls[edge])
    braking = max(fraction(sum(map(coefficient_sum, p.gains[index]), exact(Fraction(0)))) for p in system.pieces)
    # From this distance on, `L h` outweighs the hardest braking in `dh/dt + L h`.
    enough = braking / max(rate_bound, _CREEP_GRID)
    return min(_CREEP_GRID * (ceil(enough / _CREEP_GRID) + 1), _FASTEST_CREEP)


def creeping(system: PolynomialSystem, edge: str, rate_bound: Fraction) -> PolynomialSystem:
    """The system with its motion, and the distance to this edge, taken at `x'`."""
    wall, creep = system.walls[edge], creep_on(system, edge, rate_bound)
    (index,) = variables(wall)
    z = list(system.ring.gens())
    z[index] += wall.leading_coefficient() * exact(creep) * (1 - wall / 2)  # the far edge stays in place

    def moved(polynomials: tuple[Polynomial, ...]) -> tuple[Polynomial, ...]:
        return tuple(polynomial.compose(*z) for polynomial in polynomials)

    pieces = (replace(piece, drift=moved(piece.drift), gains=tuple(map(moved, piece.gains))) for piece in system.pieces)
    return replace(system, pieces=tuple(pieces), walls={**system.walls, edge: wall.compose(*z)})
