"""How far a logged number may be from the true one, judged by how its column is written."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from synth.model.sampling import Array

_TELLING_DIGITS = 3  # a column of values such as 0, 1 and -0.5 does not show how finely it was written
_GRID_TOLERANCE = 1e-3  # of a step, as a clock that is summed in floating point drifts


def rounding_errors(cells: Sequence[Sequence[str]], values: Array) -> Array:
    return _last_digit(cells, values) / 2 + _single_precision(values)


def time_errors(cells: Sequence[str], time: Array) -> Array:
    """Times on an even grid are exact, however few their digits: 0.05, 0.1, 0.15 were not rounded."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    counts = steps / steps.min()
    unit = _last_digit([[cell] for cell in cells], time[:, None])[:, 0]
    is_even = np.abs(counts - np.round(counts)).max() < _GRID_TOLERANCE and np.median(counts) < 1.5
    is_even &= np.abs(steps - np.round(counts) * steps.min()).max() < unit.min() / 2
    return np.zeros(len(time)) if is_even else unit / 2 + _single_precision(time[:, None])[:, 0]


def _last_digit(cells: Sequence[Sequence[str]], values: Array) -> Array:
    """Its place value. A column has a fixed number of decimals or of significant digits, less any final zeros."""
    place, digits = np.full(values.shape, np.inf), np.zeros(values.shape)
    for row, texts in enumerate(cells):
        for column, text in enumerate(texts):
            if text:
                _, figures, exponent = Decimal(text.replace(",", ".")).as_tuple()
                place[row, column], digits[row, column] = min(int(exponent), 0), len(figures)
    finest, most = place.min(axis=0), digits.max(axis=0)
    is_telling = most >= _TELLING_DIGITS
    finest, most = np.where(is_telling, finest, finest.min()), np.where(is_telling, most, most.max())
    with np.errstate(divide="ignore"):
        leading = np.floor(np.log10(np.abs(values)))
    return np.nan_to_num(10.0 ** np.maximum(finest, leading + 1 - most))


def _single_precision(values: Array) -> Array:
    """The rounding of the columns that came from float32, whose digits claim more than they hold."""
    with np.errstate(over="ignore", invalid="ignore"):
        single = np.nan_to_num(values).astype(np.float32)
        is_single = (single == values) | (single.astype(str).astype(float) == values) | np.isnan(values)
        return np.where(is_single.all(axis=0), np.spacing(np.abs(single)).astype(float), 0.0)
