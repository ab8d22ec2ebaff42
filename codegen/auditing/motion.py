"""The dynamics as written, integrated over many holds at once."""

from copy import copy

import numpy as np
import sympy

from synth.model import Model
from synth.model.corners import swapped
from synth.model.sampling import Array, state_function
from synth.model.variable import Variable

PIECES = 4  # of a hold, in each of which the disturbances are constant
_SAMPLES = 2000


class Motion:
    """Each `sign` counts as a disturbance after the model's own, since it takes any value in [-1, 1] at zero."""

    def __init__(self, model: Model) -> None:
        self.model, self.declared = model, len(model.external_disturbances)
        terms = sorted({term for rate in model.true_dynamics for term in rate.atoms(sympy.sign)}, key=str)
        signs = {term: Variable("sign", sympy.Dummy(), -sympy.S.One, sympy.S.One) for term in terms}
        plant, extended = copy(model), copy(model)
        plant.disturbances = model.external_disturbances
        extended.disturbances = (*model.external_disturbances, *signs.values())
        symbols = {term: variable.symbol for term, variable in signs.items()}
        self.rates = state_function(extended, [swapped(rate, symbols) for rate in model.true_dynamics])
        self.sign_arguments = state_function(plant, [term.args[0] for term in terms])
        low, high = np.array([d.bounds for d in extended.disturbances]).reshape(-1, 2).T
        self.middle, self.radius = (low + high) / 2, (high - low) / 2
        self.is_angle = np.array([x.is_angle for x in model.states])
        self.widths = np.array([2.0 if x.is_free else x.bounds[1] - x.bounds[0] for x in model.states])

        rng = np.random.default_rng(0)
        groups = (model.states, model.inputs, extended.disturbances)
        boxes = [np.array([x.bounds for x in group]).reshape(-1, 2).T for group in groups]
        x, u, d = (rng.uniform(box[0], box[1], (_SAMPLES, box.shape[1])) for box in boxes)
        rates = self.rates(x, u, d)
        typical = np.abs(rates).mean(axis=0)
        self.scale = np.where(typical > 0, typical, self.widths)  # of each state's rate
        # How much each declared disturbance typically adds to each rate, between its middle and its end.
        self.reach = np.zeros((self.declared, len(model.states)))
        for index, step in enumerate(np.diag(self.radius)[: self.declared]):
            self.reach[index] = np.abs(self.rates(x, u, d + step) - rates).mean(axis=0)

    def travel(self, x: Array, u: Array, pieces: Array, added: Array, duration: Array, steps: int) -> Array:
        """The change of each state, by `steps` RK4 steps a piece. `added` is added to the rates."""
        moved, dt = np.zeros_like(x), duration[:, None] / (PIECES * steps)
        for d in np.moveaxis(pieces, 1, 0):
            for _ in range(steps):
                k1 = self.rates(x + moved, u, d) + added
                k2 = self.rates(x + moved + dt / 2 * k1, u, d) + added
                k3 = self.rates(x + moved + dt / 2 * k2, u, d) + added
                k4 = self.rates(x + moved + dt * k3, u, d) + added
                moved = moved + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return moved

    def wrapped(self, difference: Array) -> Array:
        return difference - np.where(self.is_angle, 2 * np.pi * np.round(difference / (2 * np.pi)), 0.0)
