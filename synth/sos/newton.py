"""The Newton system of a primal-dual interior-point method, with Nesterov-Todd scaling.

Conditions are coupled only through the unknowns, so each condition's Schur matrix is factored alone and one small
system is left. The cost is linear in the number of conditions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import blas, lapack

from synth.parallel import parallel_map
from synth.sos.algebra import Array
from synth.sos.cholesky import BlockCholesky, factor_positive, private_blocks
from synth.sos.cones import Cone
from synth.sos.footprint import Footprint
from synth.sos.sdp import Membership

# Smaller conditions spend their time in the interpreter, where threads only get in each other's way.
THREADED_SIZE = 300
# On a thin region, huge multipliers can cancel each other, and the central path would follow them until rounding
# swamps the margins. A cost on their traces, which vanishes with the gap, holds the idle ones to about this size.
_GRAM_SIZE = 30.0
# Mehrotra's exponent for the centring target. It falls to one as the predictor gets shorter.
_CENTRING_EXPONENT = 3
# A predictor that the cone cuts short overstates the second-order term, which counts fully from length 1 / this.
_CORRECTOR_GAIN = 2.5


@dataclass
class ConePoint:
    """One condition's Gram matrices, and its dual: a functional with its localising matrices."""

    grams: list[Array]
    slacks: list[Array]
    moments: Array

    @classmethod
    def start(cls, cone: Cone, gram_scale: float, slack_scale: float) -> ConePoint:
        eyes = cone.identity()
        return cls([gram_scale * eye for eye in eyes], [slack_scale * eye for eye in eyes], np.zeros(cone.size))

    def gap(self) -> float:
        return sum(float(np.vdot(gram, slack)) for gram, slack in zip(self.grams, self.slacks, strict=True))


@dataclass(frozen=True)
class ConeStep:
    """A change to a `ConePoint`. The scaled matrices live where the point itself is diagonal."""

    scaled_grams: list[Array]
    scaled_slacks: list[Array]
    slacks: list[Array]
    moments: Array


@dataclass(frozen=True)
class Direction:
    unknowns: Array
    cones: list[ConeStep]


@cache
def _identity(order: int) -> Array:
    return np.eye(order)


class ConeSystem:
    """One condition's share of the Newton system."""

    def __init__(self, membership: Membership, point: ConePoint, unknowns: Array, ridge: float) -> None:
        self.membership, self.point, self.cone = membership, point, membership.cone
        self.roots, self.spectra = [], []
        for gram, slack in zip(point.grams, point.slacks, strict=True):
            lower = np.linalg.cholesky(gram)
            squares, vectors = np.linalg.eigh(lower.mT @ slack @ lower)
            if not squares.min() > 0:
                raise np.linalg.LinAlgError("the iterate left the cone")
            self.spectra.append(np.sqrt(squares))
            self.roots.append(lower @ vectors / squares[:, None, :] ** 0.25)
        self.inverse_roots = [(spectrum[:, :, None] * spectrum[:, None, :]) ** -0.5 for spectrum in self.spectra]
        self.factor = factor_positive(self.cone.schur([root @ root.mT for root in self.roots]))
        self.whitened = blas.dtrsm(1.0, self.factor, membership.matrix.T, side=1, lower=1, trans_a=1).T
        self.coupling = self.whitened.T @ self.whitened
        self.primal_residual = membership.target(unknowns) - self.cone.apply(point.grams)
        self.dual_residuals = [
            slack - image - ridge * _identity(slack.shape[1])
            for slack, image in zip(point.slacks, self.cone.adjoint(point.moments), strict=True)
        ]
        self._scaled_residuals = self._scale(self.dual_residuals)

    def whiten(self, vector: Array) -> Array:
        return blas.dtrsv(self.factor, vector, lower=1)

    def unwhiten(self, vector: Array) -> Array:
        return blas.dtrsv(self.factor, vector, lower=1, trans=1)

    def centring(self, target: float, predictor: ConeStep | None, weight: float) -> list[Array]:
        """The sum of the scaled primal and dual steps that aims at complementarity `target`."""
        sums = []
        for group, spectrum in enumerate(self.spectra):
            total = (target / spectrum - spectrum)[:, :, None] * _identity(spectrum.shape[1])
            if predictor is not None:
                cross = predictor.scaled_grams[group] @ predictor.scaled_slacks[group]
                total -= weight * (cross + cross.mT) / (spectrum[:, :, None] + spectrum[:, None, :])
            sums.append(total)
        return sums

    def image(self, scaled: Sequence[Array]) -> Array:
        return self.cone.apply([root @ block @ root.mT for root, block in zip(self.roots, scaled, strict=True)])

    def right_side(self, sums: Sequence[Array]) -> Array:
        return self.image([a + b for a, b in zip(sums, self._scaled_residuals, strict=True)]) - self.primal_residual

    def step(self, sums: Sequence[Array], moments: Array) -> ConeStep:
        slacks = [a - b for a, b in zip(self.cone.adjoint(moments), self.dual_residuals, strict=True)]
        scaled = self._scale(slacks)
        return ConeStep([a - b for a, b in zip(sums, scaled, strict=True)], scaled, slacks, moments)

    def scaled_adjoint(self, moments: Array) -> list[Array]:
        return self._scale(self.cone.adjoint(moments))

    def gap_after(self, step: ConeStep, primal: float, dual: float) -> float:
        total = 0.0
        for spectrum, gram, slack in zip(self.spectra, step.scaled_grams, step.scaled_slacks, strict=True):
            first_order = np.vdot(spectrum, (primal * gram + dual * slack).diagonal(axis1=1, axis2=2))
            total += float(np.vdot(spectrum, spectrum) + first_order + primal * dual * np.vdot(gram, slack))
        return total

    def moved(self, step: ConeStep, primal: float, dual: float) -> ConePoint:
        changes = [root @ block @ root.mT for root, block in zip(self.roots, step.scaled_grams, strict=True)]
        return ConePoint(
            [gram + primal / 2 * (change + change.mT) for gram, change in zip(self.point.grams, changes, strict=True)],
            [slack + dual * change for slack, change in zip(self.point.slacks, step.slacks, strict=True)],
            self.point.moments + dual * step.moments,
        )

    def _scale(self, slacks: Sequence[Array]) -> list[Array]:
        return [root.mT @ block @ root for root, block in zip(self.roots, slacks, strict=True)]


class NewtonSystem:
    """The linearised optimality conditions at one iterate, factored once for several right sides."""

    def __init__(
        self,
        memberships: Sequence[Membership],
        points: Sequence[ConePoint],
        unknowns: Array,
        gradient: Array,
        level: float,
    ) -> None:
        """`level` is a complementarity that sets the cost on the traces. It must not rise with the iterate's own."""
        self.rank = sum(member.cone.rank for member in memberships)
        self.complementarity = sum(point.gap() for point in points) / self.rank
        large = [member for member in memberships if member.cone.size > THREADED_SIZE]
        self.cones = parallel_map(
            lambda pair: ConeSystem(pair[0], pair[1], unknowns, level / _GRAM_SIZE),
            zip(memberships, points, strict=True),
            Footprint.of(memberships).conditions_at_once(len(unknowns)) if len(large) > 1 else 1,
        )
        self.stationarity = gradient.copy()
        self.reduced = np.zeros((len(unknowns), len(unknowns)))
        for system in self.cones:
            columns = system.membership.columns
            self.stationarity[columns] -= system.membership.matrix.T @ system.point.moments
            self.reduced[np.ix_(columns, columns)] += system.coupling

    def factor(self, curvature: Array | None = None) -> None:
        """Factor the system for the unknowns, with any curvature of the objective. That joins no two polynomials."""
        matrix = self.reduced + (0 if curvature is None else curvature)
        unused = np.flatnonzero(matrix.diagonal() == 0)  # they would leave zero pivots
        matrix[unused, unused] = 1
        columns = [system.membership.columns for system in self.cones]
        self._factor = BlockCholesky(matrix, private_blocks(columns, len(matrix)))

    def predict_and_correct(self, floor: float = 0.0) -> tuple[Direction, float]:
        """Mehrotra's direction, aiming at a complementarity of at least `floor`, and his predictor's length."""
        predictor = self.direction(0.0)
        primal, dual = self.step_lengths(predictor, 1.0)
        ratio = min(max(self.complementarity_after(predictor, primal, dual) / self.complementarity, 0), 1)
        length = min(primal, dual)
        target = self.complementarity * ratio ** max(1, _CENTRING_EXPONENT * length**2)
        if target < floor:
            target, predictor = floor, self.direction(floor)
            length = min(self.step_lengths(predictor, 1.0))
        return self.direction(target, predictor, weight=min(1, _CORRECTOR_GAIN * length)), length

    def direction(self, target: float, predictor: Direction | None = None, weight: float = 1.0) -> Direction:
        """The step towards complementarity `target`, with `weight` times the predictor's second-order term."""
        sums = [
            system.centring(target, predictor.cones[index] if predictor else None, weight)
            for index, system in enumerate(self.cones)
        ]
        sides = [system.right_side(total) for system, total in zip(self.cones, sums, strict=True)]
        unknowns, moments = self.solve(sides, self.stationarity)
        return Direction(unknowns, [s.step(t, m) for s, t, m in zip(self.cones, sums, moments, strict=True)])

    def refined(self, direction: Direction) -> Direction:
        """One round of iterative refinement, which matters once the Schur matrices are ill conditioned."""
        sides, stationarity = [], self.stationarity.copy()
        for system, step in zip(self.cones, direction.cones, strict=True):
            member = system.membership
            reached = system.image(step.scaled_grams) - member.matrix @ direction.unknowns[member.columns]
            sides.append(reached - system.primal_residual)
            stationarity[member.columns] -= member.matrix.T @ step.moments
        unknowns, moments = self.solve(sides, stationarity)
        return Direction(
            direction.unknowns + unknowns,
            [
                system.step(
                    [a + b for a, b in zip(step.scaled_grams, step.scaled_slacks, strict=True)], step.moments + m
                )
                for system, step, m in zip(self.cones, direction.cones, moments, strict=True)
            ],
        )

    def step_lengths(self, direction: Direction, fraction: float) -> tuple[float, float]:
        """The primal and dual lengths, at most one, that go `fraction` of the way to the cone's boundary."""
        primal = self.shrinkage([step.scaled_grams for step in direction.cones], fraction)
        dual = self.shrinkage([step.scaled_slacks for step in direction.cones], fraction)
        return fraction / primal, fraction / dual

    def shrinkage(self, steps: Sequence[Sequence[Array]], floor: float = 0.5) -> float:
        """One over the longest multiple of a scaled step that stays in the cones, or `floor` if that is more."""
        for system, scaled in zip(self.cones, steps, strict=True):
            for block, root in zip(scaled, system.inverse_roots, strict=True):
                relative = block * root
                if block.shape[1] == 1:
                    floor = max(floor, float(-relative.min()))
                    continue
                # Most blocks do not bind, and a norm or a Cholesky factor shows that far sooner than eigenvalues.
                for matrix in relative[np.einsum("bij,bij->b", relative, relative) > floor * floor]:
                    _, failed = lapack.dpotrf((matrix + floor * _identity(len(matrix))).T, clean=0, overwrite_a=1)
                    if failed:
                        floor = max(floor, -float(lapack.dsyevr(matrix, compute_v=0, range="I", il=1, iu=1)[0][0]))
        return floor

    def complementarity_after(self, direction: Direction, primal: float, dual: float) -> float:
        pairs = zip(self.cones, direction.cones, strict=True)
        return sum(system.gap_after(step, primal, dual) for system, step in pairs) / self.rank

    def moved(self, direction: Direction, primal: float, dual: float) -> list[ConePoint]:
        return [system.moved(step, primal, dual) for system, step in zip(self.cones, direction.cones, strict=True)]

    def solve(self, sides: Sequence[Array], stationarity: Array) -> tuple[Array, list[Array]]:
        """The changes of the unknowns and of each condition's functional, for any right side."""
        whitened = [system.whiten(side) for system, side in zip(self.cones, sides, strict=True)]
        right = -stationarity
        for system, side in zip(self.cones, whitened, strict=True):
            right[system.membership.columns] += system.whitened.T @ side
        unknowns = self._factor.solve(right)
        return unknowns, [
            system.unwhiten(side - system.whitened @ unknowns[system.membership.columns])
            for system, side in zip(self.cones, whitened, strict=True)
        ]
