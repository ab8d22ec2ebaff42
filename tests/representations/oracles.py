"""Checks of a polynomial system against its model, by SymPy's derivatives and plain sampling."""

from itertools import product

import numpy as np
from scipy.optimize import linprog

from synth.representations.numeric import evaluate, lift_states, sample_states, state_function


def samples(model, count=300):
    """Random states, a third of them with some components on their bounds."""
    rng = np.random.default_rng(1)
    states = sample_states(model, count, rng)
    if not model.equalities:
        low, high = np.array([x.bounds for x in model.states]).T
        side = rng.integers(3, size=states[::3].shape)
        states[::3] = np.choose(side, [low, high, states[::3]])
    return states


def true_rates(system, states, scaled_inputs, disturbances=None):
    model = system.model
    rates = [
        sum(z.expression.diff(x.symbol) * f for x, f in zip(model.states, model.dynamics, strict=True)) / z.scale
        for z in system.coordinates
    ]
    inputs = [float(u.center) for u in system.inputs] + scaled_inputs * [float(u.scale) for u in system.inputs]
    return state_function(model, rates)(states, inputs, disturbances)


def piece_rates(piece, points, scaled_inputs):
    columns = [
        evaluate(drift, points) + sum(evaluate(gain, points) * scaled_inputs[..., j] for j, gain in enumerate(gains))
        for drift, gains in zip(piece.drift, piece.gains, strict=True)
    ]
    return np.stack(columns, axis=-1)


def assert_constraints_hold(system):
    model, states = system.model, samples(system.model)
    points = lift_states(system, states)
    assert len({z.name for z in system.coordinates}) == len(system.coordinates)
    assert np.abs(points).max() <= 1 + 1e-9
    for name, inequality in system.domain.items():
        assert evaluate(inequality, points).min() >= -1e-9, name
    for equality in system.equalities:
        assert np.abs(evaluate(equality, points)).max() < 1e-9
    for margin, scaled in zip(state_function(model, model.keep)(states).T, system.keep.values(), strict=True):
        values = evaluate(scaled, points)
        factor = values @ margin / (margin @ margin)
        assert factor > 0
        np.testing.assert_allclose(values, factor * margin, atol=1e-8)


def assert_exact(system):
    model, states = system.model, samples(system.model)
    inputs = np.random.default_rng(2).uniform(-1, 1, (len(states), len(system.inputs)))
    for piece, vertex in zip(system.pieces, product(*(d.bounds for d in model.disturbances)), strict=True):
        expected = true_rates(system, states, inputs, vertex)
        found = piece_rates(piece, lift_states(system, states), inputs)
        np.testing.assert_allclose(found, expected, atol=1e-8 * (1 + np.abs(expected).max()))


def encloses_motion(system, count=40):
    """Whether each true derivative is a convex combination of those of the pieces in force."""
    model, states, rng = system.model, samples(system.model, count), np.random.default_rng(3)
    inputs = rng.choice([-1, 0.3, 1], (count, len(system.inputs)))
    disturbances = np.array([[rng.uniform(*d.bounds) for d in model.disturbances] for _ in states])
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
