"""Checks of a polynomial system against its model's text, by SymPy's derivatives and plain sampling."""

import math
from itertools import product

import numpy as np
from scipy.optimize import linprog

from synth.representations.numeric import evaluate, lift_states, room, sample_states
from tests.oracle import equations_of, expression


def samples(model, count=300):
    """Random states, a third of them with some components on their bounds."""
    rng = np.random.default_rng(1)
    states = sample_states(model, count, rng)
    if not model.equalities:
        low, high = np.array([x.bounds for x in model.states]).T
        side = rng.integers(3, size=states[::3].shape)
        states[::3] = np.choose(side, [low, high, states[::3]])
    return states


def true_rates(system, states, scaled_inputs, *uncertain):
    equations = equations_of(system.model)
    rates = [
        sum(z.expression.diff(x) * f for x, f in zip(equations.states, equations.dynamics, strict=True)) / z.scale
        for z in system.coordinates
    ]
    inputs = [float(u.center) for u in system.inputs] + scaled_inputs * [float(u.scale) for u in system.inputs]
    return equations.function(rates)(states, inputs, *uncertain)


def piece_rates(piece, points, scaled_inputs):
    columns = [
        evaluate(drift, points) + sum(evaluate(gain, points) * scaled_inputs[..., j] for j, gain in enumerate(gains))
        for drift, gains in zip(piece.drift, piece.gains, strict=True)
    ]
    return np.stack(columns, axis=-1)


def assert_constraints_hold(system):
    equations, states = equations_of(system.model), samples(system.model)
    points = lift_states(system, states)
    assert len({z.name for z in system.coordinates}) == len(system.coordinates)
    assert np.abs(points).max() <= 1 + 1e-9
    for name, inequality in system.domain.items():
        assert evaluate(inequality, points).min() >= -1e-9, name
    for equality in system.equalities:
        assert np.abs(evaluate(equality, points)).max() < 1e-9
    margins = equations.function(equations.keep)(states).T if equations.keep else []
    if len(system.keep) < len(system.constraints):
        least = np.min([room(clause, points) for clause in system.constraints.values()], axis=0)
        assert ((least > 0) == (margins.min(axis=0) > 0)).all()
        return
    for margin, scaled in zip(margins, system.keep.values(), strict=True):
        values = evaluate(scaled, points)
        factor = values @ margin / (margin @ margin)
        assert factor > 0
        np.testing.assert_allclose(values, factor * margin, atol=1e-8)


def uncertain_values(model, count, rng):
    low, high = np.reshape(list(equations_of(model).uncertain.values()), (-1, 2)).T
    return rng.uniform(low, high, (count, len(low)))


def assert_exact(system):
    """The true rates interpolate the pieces, one for each corner of the uncertain terms, whose names are their text."""
    model, equations, states, rng = (
        system.model,
        equations_of(system.model),
        samples(system.model),
        np.random.default_rng(2),
    )
    inputs, uncertain = rng.uniform(-1, 1, (len(states), len(system.inputs))), uncertain_values(model, len(states), rng)
    weights = []
    for term in model.disturbances:
        values = equations.function([expression(term.name, equations.names)])(states, uncertain=uncertain)
        share = (values - term.bounds[0]) / (term.bounds[1] - term.bounds[0])
        assert share.min() >= 0 and share.max() <= 1
        weights.append((1 - share, share))
    found = sum(
        math.prod(corner) * piece_rates(piece, lift_states(system, states), inputs)
        for piece, corner in zip(system.pieces, product(*weights), strict=True)
    )
    expected = true_rates(system, states, inputs, uncertain)
    np.testing.assert_allclose(found, expected, atol=1e-8 * (1 + np.abs(expected).max()))


def encloses_motion(system, count=40, states=None):
    """Whether each true derivative is a convex combination of those of the pieces in force."""
    model, rng = system.model, np.random.default_rng(3)
    states = samples(model, count) if states is None else states
    count = len(states)
    inputs = rng.choice([-1, 0.3, 1], (count, len(system.inputs)))
    disturbances = uncertain_values(model, count, rng)
    points = lift_states(system, states)
    vertices = np.array([piece_rates(piece, points, inputs) for piece in system.pieces])
    in_force = np.array(
        [np.all([np.ones(count), *(evaluate(g, points) >= 0 for g in p.region.values())], 0) for p in system.pieces]
    )
    for sample, rate in enumerate(true_rates(system, states, inputs, disturbances)):
        gaps = (vertices[in_force[:, sample], sample] - rate).T / (1 + np.abs(rate[:, None]))
        if not gaps.size:
            return False
        rows = np.vstack([gaps, np.ones(gaps.shape[1])])
        if not linprog(np.zeros(gaps.shape[1]), A_eq=rows, b_eq=np.eye(len(rows))[-1]).success:
            return False
    return True
