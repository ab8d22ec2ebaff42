"""The lifted system with the backup's speeds as coordinates, and its motion under the backup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product

import sympy
from flint import fmpq_mat

from synth.model import Model
from synth.model.ranges import rational_bounds
from synth.proof.claims import require
from synth.proof.conditions import Term, coefficient_sum, constant_term, exact, input_gains, rate_of_change
from synth.proof.edges import is_nonnegative_past, is_plainly_nonnegative
from synth.proof.vertices import input_vertices
from synth.representations import lift
from synth.representations.polynomials import fraction, variables
from synth.representations.scaling import spanning
from synth.representations.system import Piece, Polynomial, PolynomialSystem
from synth.stopping.data import Backup, Side, Speed


def coordinate_of(system: PolynomialSystem, expression: sympy.Expr) -> int:
    return [z.expression for z in system.coordinates].index(expression)


def substituted(term: Term, values: Mapping[int, Polynomial]) -> Term:
    if not values:
        return term
    unchanged = next(iter(values.values())).context().gens()
    return term.compose(*(values.get(index, z) for index, z in enumerate(unchanged)))


@dataclass(frozen=True, eq=False)
class Vehicle:
    model: Model
    backup: Backup

    @cached_property
    def slots(self) -> list[int]:
        """The coordinate of each speed."""
        return [coordinate_of(lift(self.model), self.model.states[speed.state].symbol) for speed in self.backup.speeds]

    @cached_property
    def _old_coordinates(self) -> dict[int, Polynomial]:
        """Each coordinate that a speed has replaced, in the new ones."""
        lifted, speeds, slots = lift(self.model), self.backup.speeds, self.slots
        z, forms = lifted.ring.gens(), [self._scaled_speed(speed) for speed in speeds]
        if not speeds:
            return {}
        matrix = fmpq_mat([[form[z[slot].monoms()[0]] for slot in slots] for form in forms])
        require(matrix.det() != 0, "its speeds are not independent")
        parts = [z[slot] - form.subs(dict.fromkeys(slots, 0)) for slot, form in zip(slots, forms, strict=True)]
        rows = zip(slots, matrix.inv().tolist(), strict=True)
        return {slot: sum((a * part for a, part in zip(row, parts, strict=True)), z[0] * 0) for slot, row in rows}

    def _scaled_speed(self, speed: Speed) -> Polynomial:
        return (self._lifted_sum(speed.weights) * 2 - exact(speed.low + speed.high)) / exact(speed.high - speed.low)

    def _lifted_sum(self, weights: Sequence[Fraction]) -> Polynomial:
        lifted = lift(self.model)
        total = lifted.ring.constant(0)
        for x, weight in zip(self.model.states, weights, strict=True):
            if weight:
                z = lifted.coordinates[index := coordinate_of(lifted, x.symbol)]
                total += (lifted.ring.gen(index) * exact(z.scale) + exact(z.center)) * exact(weight)
        return total

    def weighted_sum(self, weights: Sequence[Fraction]) -> Polynomial:
        """`weights . x` in the user's units. No angle may have a weight."""
        return substituted(self._lifted_sum(weights), self._old_coordinates)

    @cached_property
    def system(self) -> PolynomialSystem:
        """Its walls are the model's, and the edges of each speed that they do not imply."""
        lifted, z = lift(self.model), lift(self.model).ring.gens()

        def moved(polynomials: Mapping[str, Polynomial]) -> dict[str, Polynomial]:
            return {name: substituted(g, self._old_coordinates) for name, g in polynomials.items()}

        # A proof rescales the speeds, which would change an equality in them. To drop one is always sound.
        equalities = tuple(h for h in lifted.equalities if variables(h).isdisjoint(self.slots))
        loosened = variables(*(h for h in lifted.equalities if h not in equalities))
        coordinates, domain, walls = list(lifted.coordinates), moved(lifted.domain), moved(lifted.walls)
        for speed, slot in zip(self.backup.speeds, self.slots, strict=True):
            expression = sum(
                sympy.Rational(w) * x.symbol for w, x in zip(speed.weights, self.model.states, strict=True)
            )
            coordinates[slot] = spanning(speed_name(self.model, speed), expression, speed.low, speed.high)
            for sign, side in ((-1, "low"), (1, "high")):
                if speed.top(sign) < natural_top(self.model, speed.weights, sign):
                    walls[f"{coordinates[slot].name} {side}"] = 1 - sign * z[slot]
        for index in sorted({*self.slots, *loosened}):
            domain[f"{coordinates[index].name} range"] = 1 - z[index] ** 2
        return replace(
            lifted,
            coordinates=tuple(coordinates),
            equalities=equalities,
            domain=domain,
            constraints={
                name: tuple(substituted(margin, self._old_coordinates) for margin in clause)
                for name, clause in lifted.constraints.items()
            },
            walls=walls,
            pieces=tuple(map(self._moved_piece, lifted.pieces)),
            active=tuple(range(len(coordinates))),
        )

    def _moved_piece(self, piece: Piece) -> Piece:
        rows = [[drift, *gains] for drift, gains in zip(piece.drift, piece.gains, strict=True)]
        for speed, slot in zip(self.backup.speeds, self.slots, strict=True):
            form = self._scaled_speed(speed)
            rows[slot] = [rate_of_change(form, piece, [0] * len(piece.gains[0])), *input_gains(form, piece)]
        rows = [[substituted(part, self._old_coordinates) for part in row] for row in rows]
        return replace(piece, drift=tuple(row[0] for row in rows), gains=tuple(tuple(row[1:]) for row in rows))

    def speed(self, index: int) -> Polynomial:
        """In the user's units."""
        return self.weighted_sum(self.backup.speeds[index].weights)

    @cached_property
    def is_late(self) -> bool:
        """Whether a brake can follow anything but its true speed at the start of the hold."""
        braked = [index for index, speed in enumerate(self.backup.speeds) if speed.brakes]
        return any(self.model.delay or self.speed_error(index) for index in braked)

    def speed_error(self, index: int) -> Fraction:
        """Between the speed at a sample, and what its brake takes that to be."""
        speed = self.backup.speeds[index]
        return sum((abs(w) * error for w, error in zip(speed.weights, self.model.estimation, strict=True)), speed.lean)

    def fastest(self, function: Polynomial) -> Fraction:
        """At least the size of its rate within the limits, under any admissible input."""
        corners = input_vertices(self.system)
        rates = (
            self.system.reduce(rate_of_change(function, piece, u)) for piece in self.system.pieces for u in corners
        )
        return fraction(max(map(coefficient_sum, rates)))

    def staleness(self, index: int) -> Fraction:
        """The widest gap between a speed and what its late brake follows. Zero if there is no such brake."""
        if not (self.is_late and self.backup.speeds[index].brakes):
            return Fraction(0)
        return self.speed_error(index) + self.model.latency * self.fastest(self.speed(index))

    def edge(self, side: Side) -> Fraction:
        """A speed's top size, rounded inwards where it is irrational."""
        speed, sign = self.backup.speeds[side[0]], side[1]
        if not speed.is_state:
            return speed.top(sign)
        return sign * rational_bounds(self.model.states[speed.state], inward=True)[sign > 0]

    def resting_rate(self, function: Polynomial, piece: Piece) -> Polynomial:
        return self.system.reduce(rate_of_change(function, piece, self.backup.resting_input))

    def braking_rate(self, function: Polynomial, piece: Piece, side: Side) -> Polynomial:
        """What full braking on this side adds to the function's rate."""
        change = self.backup.speeds[side[0]].brakes[side[1]].change
        gains = zip(input_gains(function, piece), change, strict=True)
        return self.system.reduce(sum((gain * exact(share) for gain, share in gains), function * 0))

    def backup_rates(self, function: Polynomial, piece: Piece) -> list[Polynomial]:
        """The function's rate under any of the backup's inputs is a convex combination of these."""
        choices = []
        for index, speed in enumerate(self.backup.speeds):
            added = (self.braking_rate(function, piece, (index, sign)) for sign in speed.brakes)
            choices.append([function * 0, *filter(None, added)])
        return [sum(choice, self.resting_rate(function, piece)) for choice in product(*choices)]

    def drivers(self, function: Polynomial) -> set[int]:
        """The coordinates on which the function's rate under the backup depends."""
        found: set[int] = set()
        for piece in self.system.pieces:
            found |= variables(self.resting_rate(function, piece))
            for index, speed in enumerate(self.backup.speeds):
                for sign in speed.brakes:
                    if added := self.braking_rate(function, piece, (index, sign)):
                        found |= {self.slots[index], *variables(added)}
        return found

    def cone(self, function: Polynomial) -> tuple[int, ...]:
        """The coordinates on which the function's rate will ever depend, under the backup."""
        found: set[int] = set()
        pending = self.drivers(function)
        while pending := {index for index in pending - found if index < len(self.system.coordinates)}:
            found |= pending
            tied = (variables(h) for h in self.system.equalities if variables(h) & pending)
            pending = set().union(*tied, *(self.drivers(self.system.ring.gen(index)) for index in pending))
        return tuple(sorted(found))

    def is_kept_by_backup(self, edge: str) -> bool:
        """By the conditions on a brake, or else by Nagumo's theorem."""
        wall = self.system.walls[edge]
        for index, (speed, slot) in enumerate(zip(self.backup.speeds, self.slots, strict=True)):
            if speed.brakes and variables(wall) == {slot}:
                # A brake keeps the speed between where it was and its rest interval. A rounded edge may cut into that.
                z, ends = self.system.coordinates[slot], (-speed.rest_on(-1), speed.rest_on(1))
                if self.is_late:  # it then keeps the speed within its edges, and no more
                    ends = -self.edge((index, -1)), self.edge((index, 1))
                return all(constant_term(wall.subs({slot: exact((end - z.center) / z.scale)})) >= 0 for end in ends)
        return self._repels(wall, [rate for piece in self.system.pieces for rate in self.backup_rates(wall, piece)])

    def is_kept_by_any_input(self, edge: str) -> bool:
        """For as long as the other limits hold."""
        wall, corners = self.system.walls[edge], input_vertices(self.system)
        return self._repels(wall, [rate_of_change(wall, piece, u) for piece in self.system.pieces for u in corners])

    @staticmethod
    def _repels(wall: Polynomial, rates: Sequence[Polynomial]) -> bool:
        if len(variables(wall)) == 1 and abs(wall.leading_coefficient()) == 1:
            return is_nonnegative_past(wall, rates)
        return all(is_plainly_nonnegative(rate % wall) for rate in rates)


def natural_top(model: Model, weights: Sequence[Fraction], sign: int) -> Fraction:
    """The largest value of `sign * weights . x` on the domain."""
    weighted = [(sign * weight, x) for weight, x in zip(weights, model.states, strict=True) if weight]
    return sum((max(weight * end for end in rational_bounds(x)) for weight, x in weighted), Fraction(0))


def speed_name(model: Model, speed: Speed) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{float(abs(weight)):.6g}*'}{x.name}"
        for weight, x in zip(speed.weights, model.states, strict=True)
        if weight
    ]
    text = " ".join(parts)
    return text.removeprefix("+ ") if speed.is_state else f"({text.removeprefix('+ ')})"
