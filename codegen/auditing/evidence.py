"""What a log can show at all: how small a mismatch, and which of the disturbances."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from codegen.auditing.stretch import Stretch
from synth.model.sampling import Array

_EXCITED = 0.1  # of a disturbance's greatest gain in the log. At less, its estimate is mostly error.
_INFLATION = 100  # the growth of an estimate's variance at which its disturbance is too like the others
_RIDGE = 1e-9


class Evidence:
    """From the motion under the middle of every range, linearised."""

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self.motion = stretches[0].motion
        gains, misses, brief, lasting = [], [], [], []
        for stretch in stretches:
            slopes = {
                name: [np.nan_to_num(slope) for _, slope in parts]
                for name, parts in stretch.slopes(stretch.nominal).items()
            }
            gains.append(slopes["excess"][0])
            misses.append(stretch.miss(stretch.nominal))
            at_ends = sum(np.abs(slope).sum(axis=2) for slope in slopes["state_errors"] + slopes["time_errors"])
            steady = stretch.allowance(slopes["disturbances"][0]) + np.abs(slopes["input_errors"][0]).sum(axis=2)
            # Over adjacent intervals, only the errors at the two ends can hide a steady mismatch.
            chain = np.cumsum(np.diff(stretch.first, prepend=-2) > 1)
            share = stretch.duration / np.bincount(chain, stretch.duration)[chain]
            brief.append(steady + at_ends)
            lasting.append(steady + at_ends * share[:, None])
        self._gains, self._misses = np.concatenate(gains), np.concatenate(misses)
        # The least mismatch of each rate that would show in one interval, and in many.
        self.brief: Array = np.median(np.concatenate(brief), axis=0) * self.motion.scale
        self.lasting: Array = np.median(np.concatenate(lasting), axis=0) * self.motion.scale

    def disturbances(self) -> dict[str, dict[str, Any]]:
        """For each: its range, the range of its means where they can be told, and those that it looks like."""
        motion, sizes = self.motion, np.linalg.norm(self._gains, axis=1)
        directions = self._gains / np.where(sizes > 0, sizes, 1.0)[:, None]
        inverse = np.linalg.inv(directions.mT @ directions + _RIDGE * np.eye(sizes.shape[1]))
        effects = -(inverse @ directions.mT @ self._misses[..., None])[..., 0]
        variables, found = motion.model.external_disturbances, {}
        for index, d in enumerate(variables):
            size = sizes[:, index]
            acts = size > _EXCITED * size.max()
            is_clear = acts & (inverse[:, index, index] < _INFLATION)
            is_alike = np.abs(inverse[acts, index]) > np.sqrt(_INFLATION)
            alike = [e.name for k, e in enumerate(variables) if k != index and 2 * is_alike[:, k].sum() > acts.sum()]
            means = motion.middle[index] + motion.radius[index] * effects[is_clear, index] / size[is_clear]
            seen = [float(means.min()), float(means.max())] if len(means) and not alike else None
            found[d.name] = {"declared": list(d.bounds), "seen": seen, "acts": bool(acts.any()), "alike": alike}
        return found
