"""A regular grid on the unit box, and piecewise-linear interpolation on it."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from synth.model.sampling import Array


class Lattice:
    def __init__(self, cells: int, is_periodic: NDArray[np.bool_]) -> None:
        self.cells, self.is_periodic = cells, is_periodic
        self.shape = tuple(cells if periodic else cells + 1 for periodic in is_periodic)
        self.size = int(np.prod(self.shape))

    def nodes(self, numbers: NDArray[np.int64]) -> Array:
        return np.array(np.unravel_index(numbers, self.shape)) / self.cells

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix from values at the nodes to values at the points. Outside the box, those of its surface count.

        Each cell is cut into simplices, so that a point takes n + 1 nodes and not 2^n. The cut is mirrored from
        each cell to the next, which favours no diagonal.
        """
        axes, count = points.shape
        first, jumps, shares = np.zeros(count, dtype=np.int32), [], []
        for coordinate, length, periodic, stride in zip(
            points, self.shape, self.is_periodic, self._strides, strict=True
        ):
            position = self.cells * (coordinate - np.floor(coordinate) if periodic else coordinate.clip(0, 1))
            below = np.minimum(position.astype(np.int32), self.cells - 1)
            is_odd = below & 1
            even, odd = below + is_odd, below + 1 - is_odd
            shares.append(np.abs(position - even).astype(np.float32))
            if periodic:
                even[even == length], odd[odd == length] = 0, 0
            first += stride * even
            jumps.append(stride * (odd - even))
        # The simplex's nodes are reached from the first by one jump along each axis, in the order of falling shares.
        order = np.argsort(-np.array(shares).T, axis=1)
        falling, steps = (np.take_along_axis(np.array(rows).T, order, axis=1) for rows in (shares, jumps))
        weights = -np.diff(falling, axis=1, prepend=np.float32(1), append=np.float32(0))
        columns = np.column_stack([first, steps]).cumsum(axis=1, dtype=np.int32)
        starts = np.arange(count + 1, dtype=np.int32) * (axes + 1)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(count, self.size))

    @property
    def _strides(self) -> list[int]:
        return [int(np.prod(self.shape[axis + 1 :])) for axis in range(len(self.shape))]
