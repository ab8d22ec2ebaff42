"""The extreme inputs and disturbances, in floating point and the user's units, one a row."""

from itertools import product

import numpy as np

from synth.model import Model
from synth.model.sampling import Array
from synth.proof.vertices import input_vertices
from synth.representations.system import PolynomialSystem


def input_corners(system: PolynomialSystem) -> Array:
    corners = input_vertices(system)
    return np.array([[float(u.center + u.scale * w) for u, w in zip(system.inputs, c, strict=True)] for c in corners])


def disturbance_corners(model: Model) -> Array:
    return np.array(list(product(*(d.bounds for d in model.disturbances))), dtype=float)
