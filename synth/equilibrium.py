"""Safe equilibria, and linear-quadratic regulators that hold them. No proof rests on anything here."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, orth, solve_continuous_are
from scipy.optimize import least_squares

from synth.model.sampling import Array
from synth.representations.numeric import lift_states, sample_states, state_function, typical_speed
from synth.representations.system import PolynomialSystem

_SAMPLES_TRIED = 4  # each costs one least-squares solve
_CENTRAL_SAMPLES = 300
_PULL = 1e-3  # towards the state from which an equilibrium is sought
_INPUT_PULL = 1e-2  # towards the middle of the inputs, which leaves the most authority
_LARGEST_RATE = 1e-3  # at an equilibrium, as a share of the typical speed
_FALLING_RATE = 0.2  # in the same units. Rounding alone gives a chain of integrators a smaller one.
_LEAST_ROOM = 1e-3  # to the limits, in scaled units
_DIFFERENCE = 1e-5  # the step of a central difference, in scaled units
_RANK_TOLERANCE = 1e-6
_MOST_ITERATIONS = 60
# A regulator is softened, by these weights on the input, until one hold changes its own inputs by less than this share.
_INPUT_WEIGHTS, _MOST_CORRECTION = (1, 10, 100, 1000), 0.3
_USEFUL_SOFTENING = 0.75  # an unstable system needs a least gain, near which the cost is nearly singular
_DISTINCT = 0.05  # equilibria that are nearer than this, in scaled units, count as one


@dataclass(frozen=True)
class Regulator:
    """The feedback `w = held + gain @ (z - center)` and its cost, in a system's scaled inputs and coordinates."""

    state: Array
    center: Array
    held: Array
    gain: Array
    cost: Array  # positive definite in the active coordinates, and zero in the others
    is_balancing: bool  # without it, the state would fall away from the equilibrium

    def inputs(self, points: Array) -> Array:
        return self.held + (points - self.center) @ self.gain.T

    def costs(self, points: Array) -> Array:
        offsets = points - self.center
        return np.einsum("...i,...i->...", offsets @ self.cost, offsets)


def _around(point: Array) -> Array:
    return point + _DIFFERENCE * np.stack([np.eye(len(point)), -np.eye(len(point))])


def _slopes(values: Array) -> Array:
    """The Jacobian, from the values `_around` a point."""
    return (values[0] - values[1]).T / (2 * _DIFFERENCE)


class Equilibria:
    """Only the active coordinates have to rest. So a car may drive along its lane, and a boat circle an island."""

    def __init__(self, system: PolynomialSystem, speed: float) -> None:
        self.system, self.speed, model = system, speed, system.model
        self.active, self.count = list(system.active), len(model.states)
        low, high = np.array([x.bounds for x in model.states]).T
        is_angle = np.array([x.is_angle for x in model.states])
        self.middle, self.scale = (low + high) / 2, np.where(is_angle, 1.0, (high - low) / 2)
        self.reach = np.r_[np.where(is_angle, np.inf, 1.0), np.ones(len(system.inputs))]
        self.input_middle, self.input_scale = np.array([(u.center, u.scale) for u in system.inputs], dtype=float).T
        coordinates = [system.coordinates[index] for index in self.active]
        rates = [
            sum(z.expression.diff(x.symbol) * rate for x, rate in zip(model.states, model.dynamics, strict=True))
            / z.scale
            for z in coordinates
        ]
        self._rates, self._margins = state_function(model, rates), state_function(model, model.keep)
        self._equalities = state_function(model, model.equalities)

    def regulators(self, states: Array) -> Iterator[Regulator]:
        """At the safe equilibria near the first few of these states, where the linearisation can be stabilised."""
        found: list[Array] = []
        for near in states[:_SAMPLES_TRIED]:
            with np.errstate(all="ignore"):
                point = self._equilibrium(near)
                regulator = None if point is None else self._regulator(point)
            if regulator and all(np.abs(regulator.center[self.active] - z).max() > _DISTINCT for z in found):
                found.append(regulator.center[self.active])
                yield regulator

    def _state(self, point: Array) -> Array:
        return self.middle + self.scale * point[..., : self.count]

    def _motion(self, point: Array) -> Array:
        inputs = self.input_middle + self.input_scale * point[..., self.count :]
        return self._rates(self._state(point), inputs) / self.speed

    def _equilibrium(self, near: Array) -> Array | None:
        """The scaled state and input."""
        first = np.clip(np.r_[(near - self.middle) / self.scale, 0 * self.input_scale], -self.reach, self.reach)
        pulls = np.where(np.arange(len(first)) < self.count, _PULL, _INPUT_PULL)

        def unrest(point: Array) -> Array:
            return np.concatenate([self._motion(point), self._equalities(self._state(point))], axis=-1)

        point = least_squares(
            lambda at: np.r_[unrest(at), pulls * (at - first)],
            first,
            lambda at: np.vstack([_slopes(unrest(_around(at))), np.diag(pulls)]),
            bounds=(-self.reach, self.reach),
            max_nfev=_MOST_ITERATIONS,
        ).x
        has_room = (self.reach - np.abs(point)).min() > _LEAST_ROOM and all(
            np.dot(np.array(limit.row, dtype=float), point[self.count :]) < limit.bound - _LEAST_ROOM
            for limit in self.system.input_limits
        )
        is_safe = (self._margins(self._state(point)) > 0).all()
        return point if has_room and is_safe and np.abs(unrest(point)).max() < _LARGEST_RATE else None

    def _riccati(self, drift: Array, gains: Array) -> tuple[Array, Array] | None:
        """The cost and the feedback of a stable regulator."""
        hold, found, correction = self.speed * float(self.system.model.latency), None, np.inf
        for weight in _INPUT_WEIGHTS:
            try:
                cost = solve_continuous_are(drift, gains, np.eye(len(drift)), weight * np.eye(gains.shape[1]))
            except (np.linalg.LinAlgError, ValueError):
                break
            feedback = -gains.T @ cost / weight
            softer = hold * np.trace(-feedback @ gains)
            if (
                softer > _USEFUL_SOFTENING * correction
                or np.linalg.eigvals(drift + gains @ feedback).real.max() > -_LARGEST_RATE
            ):
                break
            found, correction = (cost, feedback), softer
            if correction < _MOST_CORRECTION:
                break
        return found

    def _regulator(self, point: Array) -> Regulator | None:
        count, width = self.count, len(self.system.coordinates)
        around = _around(point)
        motion, states = _slopes(self._motion(around)), self._state(around[:, :count])
        allowed = null_space(np.vstack([np.zeros(count), _slopes(self._equalities(states))]), _RANK_TOLERANCE)
        lifting = _slopes(lift_states(self.system, states)[..., self.active]) @ allowed
        # The coordinates lie on a surface, and only the motion along it can be steered.
        tangents = orth(lifting, _RANK_TOLERANCE)
        drift = tangents.T @ motion[:, :count] @ allowed @ np.linalg.pinv(lifting, _RANK_TOLERANCE) @ tangents
        gains = tangents.T @ motion[:, count:]
        found = self._riccati(drift, gains)
        if found is None:
            return None
        cost, feedback = found
        # Without a cost across the surface, the far side of a circle would be a second centre.
        across = np.eye(len(tangents)) - tangents @ tangents.T
        whole, gain = np.zeros((width, width)), np.zeros((gains.shape[1], width))
        whole[np.ix_(self.active, self.active)] = tangents @ cost @ tangents.T + np.trace(cost) / len(cost) * across
        gain[:, self.active] = feedback @ tangents.T
        state = self._state(point)
        is_balancing = bool(np.linalg.eigvals(drift).real.max() > _FALLING_RATE)
        return Regulator(state, lift_states(self.system, state), point[count:], gain, whole, is_balancing)


def central_regulator(system: PolynomialSystem) -> Regulator | None:
    """At a safe equilibrium near the middle of the domain, where one is most often found."""
    states = sample_states(system.model, _CENTRAL_SAMPLES, np.random.default_rng(0))
    points = lift_states(system, states)
    central_first = states[np.argsort(np.abs(points).sum(axis=1), kind="stable")]
    return next(Equilibria(system, typical_speed(system, points)).regulators(central_first), None)
