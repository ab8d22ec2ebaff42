"""Certificates made by hand. Nothing about them is proved, but the filter's numerics must be sound for any barrier."""

import itertools
import random
import tomllib
from dataclasses import replace
from fractions import Fraction
from importlib import resources

from flint import fmpq

from codegen.building import Kernels
from codegen.emit.render import Source
from synth.certificate import Barrier, Certificate, Guarantees
from synth.model import Model
from synth.representations import lift


class Unproved(Certificate):
    digest = "0" * 64


def paper_model(name):
    return Model.from_tables(tomllib.loads((resources.files("synth") / "targets" / f"{name}.toml").read_text()))


def small_model(states, inputs, dynamics, sample_time=0.05, keep=None, **tables):
    first, bounds = next((name, bounds) for name, bounds in states.items() if bounds != "angle")
    safety = {"keep": keep or [f"{first} <= {(bounds[0] + 3 * bounds[1]) / 4}"]}
    core = {"name": "small", "states": states, "inputs": inputs, "dynamics": dynamics, "safety": safety}
    return Model.from_tables(core | {"filter": {"sample_time": sample_time}} | tables)


def random_polynomial(system, degree, seed=0, states_only=False):
    """Dense, positive on about half of the domain, and with equal values on the two sides of each seam."""
    rng, z = random.Random(seed), system.ring.gens()

    def dense(variables, degree):
        monomials = itertools.combinations_with_replacement([system.ring.constant(1), *variables], degree)
        total = system.ring.constant(0)
        for factors in monomials:
            term = system.ring.constant(fmpq(rng.randint(-1000, 1000), 8192))
            for factor in factors:
                term *= factor
            total += term
        return total

    every = [v for v, c in zip(z, system.coordinates, strict=False) if not states_only or c.expression.is_Symbol]
    result = dense([v for index, v in enumerate(every) if index not in system.seams], degree)
    if system.seams:
        bump = system.ring.constant(1)
        for seam in system.seams:
            bump *= 1 - z[seam] ** 2
        result += 4 * bump * dense(every, max(degree - 2 * len(system.seams), 1))
    return system.reduce(result)


def certificate_of(system, polynomials, method="ldbb", witness=(), **guarantees):
    barriers = tuple(Barrier(polynomial, tuple(witness), ()) for polynomial in polynomials)
    return Unproved(method, system, barriers, Fraction(1), Guarantees(**guarantees))


def random_certificate(model, degrees=(4,), method="ldbb", states_only=False):
    system = lift(model, keep_angles=method.startswith("pw"))
    polynomials = [random_polynomial(system, degree, seed, states_only) for seed, degree in enumerate(degrees)]
    return certificate_of(system, polynomials, method)


def with_alternatives(certificate, count=2):
    barriers = (replace(barrier, is_alternative=i < count) for i, barrier in enumerate(certificate.barriers))
    return replace(certificate, barriers=tuple(barriers))


def source_of(certificate, precision="double", name="handmade"):
    return Source.of(certificate, precision, name)


def kernels_of(certificate, precision="double"):
    return Kernels(source_of(certificate, precision))
