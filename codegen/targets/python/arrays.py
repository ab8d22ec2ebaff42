"""Users' numbers as arrays that the C can read in place."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from codegen.kernels.precision import Precision
from synth.errors import InputError

Array = NDArray[np.float64]
World = tuple[NDArray[Any] | None, ...]  # balls, segments and walls


def as_rows(value: ArrayLike | None, width: int, name: str, several: str = "a batch") -> Array:
    try:
        if np.ma.is_masked(value):
            value = np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError("it is None" if value is None else f"its type is {array.dtype}")
        array = np.require(array, np.float64, ("C", "A"))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from error
    if array.shape == (0,):
        return array.reshape(0, width)
    if array.ndim == 0 and width == 1:
        return array.reshape(1)
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise InputError(
            f"{name} has shape {array.shape}. Give it the shape ({width},), or (N, {width}) for {several}."
        )
    return array


def as_world(
    dimension: int, precision: Precision, balls: ArrayLike | None, segments: ArrayLike | None, walls: ArrayLike | None
) -> World:
    """In the filter's own precision. A number too large for that becomes infinite, which the C reports as bad input."""
    kinds = (
        (balls, dimension + 1, "balls", "centre..., radius"),
        (segments, 2 * dimension + 1, "segments", "start..., end..., radius"),
        (walls, dimension + 1, "walls", "normal..., offset"),
    )
    with np.errstate(over="ignore"):
        return tuple(
            None
            if shapes is None
            else as_rows(shapes, width, name, f"rows of {row}").reshape(-1, width).astype(precision.dtype, copy=False)
            for shapes, width, name, row in kinds
        )
