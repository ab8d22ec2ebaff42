"""Certificates that are made of arbitrary polynomials, so that no term vanishes or equals another."""

import random
from dataclasses import replace
from fractions import Fraction
from functools import cache

from flint import fmpq
from sympy import QQ

from synth.certificate import Barrier, Certificate, Guarantees
from synth.model import Model
from synth.representations import lift
from tests.proof.theorem import RING, Member, Theorem, Z

TABLES = {
    "name": "terms",
    "states": {"p": [-1, 3], "v": [-0.25, 0.75]},
    "inputs": {"a": [-1, 3], "b": [0, 1]},
    "disturbances": {"wind": [-0.1, 0.3], "wear": [-0.2, 0.1]},
    # The first vertex gives one input its greatest gain, and the last gives the other its own.
    "dynamics": {"p": "v + wind + p*b/3 + 16*(1 - wind - wear)*b", "v": "(1 + wind + wear)*a - b - p*v"},
    "constraints": {"inputs": ["a + 2*b <= 3"]},
    "safety": {"keep": ["p + v <= 2.5", "p^2 + v <= 7"]},
    "filter": {"sample_time": 0.05, "gamma": 10},
}
CORNERS = [(-1, 0), (3, 0), (1, 1), (-1, 1)]  # of the admissible inputs
OTHER_DYNAMICS = {"p": "2*v - wind", "v": "a*(1 - wear) + b*p"}
KEEP, WALLS = ("keep 1", "keep 2"), ("p low", "p high", "v low", "v high")
RATE_BOUND, HOLD = Fraction(7), Fraction(1, 12)  # a hold longer than the sample time, so that the two differ
FOR_EVER = Guarantees(True, True, True, HOLD)


@cache
def lifted(sectors):
    """With two sectors, the dynamics differ on the two sides of z1 = 0."""
    system = lift(Model.from_tables(TABLES))
    if sectors == 1:
        return system, Theorem(TABLES, CORNERS, [([], TABLES["dynamics"])])
    other, z = lift(Model.from_tables(TABLES | {"dynamics": OTHER_DYNAMICS})), system.ring.gen(1)
    pieces = [replace(piece, region={"sector": z}) for piece in system.pieces]
    pieces += [replace(piece, name=f"far {piece.name}", sector=1, region={"sector": -z}) for piece in other.pieces]
    theorem = Theorem(TABLES, CORNERS, [([Z[1]], TABLES["dynamics"]), ([-Z[1]], OTHER_DYNAMICS)])
    return replace(system, pieces=tuple(pieces)), theorem


def arbitrary(rng, degree):
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return RING({power: QQ(rng.choice((-1, 1)) * rng.randint(1, 999), 1024) for power in powers})


def joint_members(sectors=1):
    """Two leaders, with a barrier between them that has no witness."""
    rng = random.Random(0)
    return [
        Member(
            arbitrary(rng, 2),
            guards,
            tuple(arbitrary(rng, 1) for _ in range(sectors)),
            tuple(arbitrary(rng, 1) for _ in range(inputs)),
            extras={"curvature": arbitrary(rng, 2), "forced curvature": arbitrary(rng, 1), "jerk": arbitrary(rng, 0)},
        )
        for guards, inputs in ((("keep 1", "p low"), 2), (("v low", "v high"), 0), (("keep 2", "p high"), 2))
    ]


def alternative_members(sectors=1):
    """Two alternatives for one constraint, and two barriers that must both hold."""
    first, common, second = joint_members(sectors)
    alternatives = [replace(member, guards=("keep 1",), is_alternative=True) for member in (first, second)]
    return [*alternatives, common, replace(common, value=arbitrary(random.Random(3), 2), guards=("keep 2",))]


def tube_members(lag_degree=1, bounds=()):
    """A leader and a follower. `bounds` names the optional polynomials that they have."""
    rng = random.Random(2)

    def optional(*names):
        return {name: arbitrary(rng, 1) for name in names if name.startswith(bounds)}

    # As in a proved certificate, the lags are positive on the domain.
    lags = {f"{side} w{place}": 4 + arbitrary(rng, lag_degree) for side in ("below", "above") for place in (0, 1)}
    extras = lags | {"reserve": arbitrary(rng, 0) ** 2}
    extras |= optional("gust", "loss", "gust w0", "gust w1", *(f"loss {name}" for name in lags))
    witness = arbitrary(rng, 2), arbitrary(rng, 1)
    return [
        Member(arbitrary(rng, 2), ("keep 1", "p low"), (arbitrary(rng, 1),), witness, extras=extras),
        Member(arbitrary(rng, 2), ("keep 2", "p high"), (arbitrary(rng, 1),), extras=optional("gust", "loss")),
    ]


def bank_members(sectors=1):
    rng = random.Random(1)
    return [
        Member(
            arbitrary(rng, 2),
            KEEP,
            tuple(arbitrary(rng, 0) for _ in range(sectors)),
            (arbitrary(rng, 0) / 4, arbitrary(rng, 0) / 4),
            level,
            {"band": arbitrary(rng, 0) ** 2, "descent": arbitrary(rng, 0) ** 2},
        )
        for level in (2, 1, 3, 1)
    ]


def certificate_of(system, method, members, guarantees):
    def exact(polynomial):
        return system.ring.from_dict({m: fmpq(int(c.numerator), int(c.denominator)) for m, c in polynomial.terms()})

    barriers = tuple(
        Barrier(
            exact(m.value),
            tuple(map(exact, m.witness)),
            tuple(map(exact, m.rates)),
            {key: exact(extra) for key, extra in m.extras.items()},
            m.level,
            m.guards,
            m.is_alternative,
        )
        for m in members
    )
    return Certificate(method, system, barriers, RATE_BOUND, guarantees)
