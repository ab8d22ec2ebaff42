"""Evaluating a graph with NumPy, to choose between formulas at build time. No bound rests on anything here."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen.kernels.graph import Node, schedule

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "negate": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "copy": np.positive,
    "choose": lambda test, yes, no: np.where(test > 0, yes, no),
    "wrap": lambda angle: np.arctan2(np.sin(angle), np.cos(angle)),
}


def evaluate(outputs: Sequence[Node], given: Mapping[Node, Any]) -> NDArray[np.float64]:
    """One row for each output, from arrays of values for the `given` nodes."""
    values = dict(given)
    with np.errstate(all="ignore"):
        for node in schedule(outputs, given):
            if node.op == "constant":
                values[node] = float(node.value)
            else:
                operation = _OPERATIONS.get(node.op) or getattr(np, node.op)
                values[node] = operation(*(values[operand] for operand in node.operands))
    shape = np.broadcast_shapes(*map(np.shape, given.values()))
    return np.array([np.broadcast_to(values[node], shape) for node in outputs], dtype=float)
