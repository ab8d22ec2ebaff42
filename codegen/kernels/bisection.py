"""Upper bounds over a box. Over a wide one, intervals are loose and can see a pole that is not there."""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping

from synth.model import Variable

Box = Mapping[Variable, tuple[float, float]]

_SPLITS_TO_TIGHTEN = 40
_SPLITS_TO_BOUND = 2000


def largest(bound_over: Callable[[Box], float], whole: Box, good_enough: float = -math.inf) -> float:
    """The largest bound over the parts of `whole`, after splitting it where the bound is worst."""
    order = itertools.count()
    splittable = [x for x, (low, high) in whole.items() if low < high and not x.is_angle]
    parts = [(-bound_over(whole), 0, whole)]
    for splits in range(_SPLITS_TO_BOUND if splittable else 0):
        worst = -parts[0][0]
        if worst <= good_enough or (worst < math.inf and splits >= _SPLITS_TO_TIGHTEN):
            break
        box = heapq.heappop(parts)[2]
        widest = max(splittable, key=lambda x: (box[x][1] - box[x][0]) / (whole[x][1] - whole[x][0]))
        low, high = box[widest]
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            part = {**box, widest: half}
            heapq.heappush(parts, (-bound_over(part), -1 - next(order), part))
    return -parts[0][0]
