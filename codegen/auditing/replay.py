"""A whole log under one model, a stretch at a time."""

from collections.abc import Sequence

import numpy as np

from codegen.auditing.fitting import Fit, fit
from codegen.auditing.log import Indices, Log
from codegen.auditing.motion import Motion
from codegen.auditing.stretch import Stretch
from synth.model import Model

_STRETCH = 500  # intervals. A program's time grows faster than its size.
_INTEGRABLE = 1e-2  # of a typical rate: with a larger error of integration, a replay says nothing


class Replay:
    """Of the intervals that begin at the rows `first`, those over which the model can be integrated."""

    def __init__(self, model: Model, log: Log, first: Indices) -> None:
        self.motion, self.stretches = Motion(model), []
        for part in np.array_split(first, -(-len(first) // _STRETCH)) if len(first) else ():
            stretch = Stretch(self.motion, log, part)
            is_sound = (stretch.integration_error < _INTEGRABLE).all(axis=1)
            if is_sound.any():
                self.stretches.append(stretch if is_sound.all() else Stretch(self.motion, log, part[is_sound]))
        self.first = np.concatenate([first[:0], *(stretch.first for stretch in self.stretches)])

    def fit(self, widen: Sequence[int] = (), evenly: bool = False) -> Fit:
        fits = [fit(stretch, widen, evenly) for stretch in self.stretches]
        return Fit(np.concatenate([each.added for each in fits]), np.concatenate([each.excess for each in fits]))
