"""How much further each row can be at the true state than at the same point of the estimate's own hold.

The true state starts off by its error. For up to the delay in all it then moves while the estimate's hold waits, and
otherwise both move under one input. So Grönwall's inequality bounds the gap between them.
"""

from collections.abc import Mapping

from codegen.kernels.blur import blur_of
from codegen.kernels.graph import Graph, Node
from codegen.stopping.prediction import Prediction
from codegen.stopping.sizes import Argument, BoundSizes, Slope, TermSizes

_ROOT_TWO_LESS_ONE = 0.4143
_BEND = 1 / 7  # an arc of the unit circle is at most `chord (1 + this chord^2)`


class Gaps:
    def __init__(self, graph: Graph, prediction: Prediction, z: Mapping[int, Node], displaced: list[int]) -> None:
        self.graph, self.z, self._up = graph, z, graph.precision.up
        self.blur = blur = blur_of(graph, prediction.system, z, displaced)
        graph.begin("gap", "How far the true state can be from the same point of the estimate's own hold.")
        self.of_coordinates = {
            index: graph.total(
                radius * self._up(float(f"{prediction.spread[index, other] * 1.001:.4g}"))
                for other, radius in blur.early.items()
                if other in prediction.upstream(index)
            )
            for index in blur.early
        }

    def _of_argument(self, argument: Argument) -> Node:
        graph, gaps = self.graph, [self.of_coordinates[index] for index in argument]
        if len(gaps) == 1:
            return gaps[0]
        chord = graph.maximum(*gaps) + graph.minimum(*gaps) * _ROOT_TWO_LESS_ONE
        return chord * self._up(1 + _BEND * min(chord.bounds.high, 2) ** 2)

    def of_bound(self, sizes: BoundSizes) -> Node:
        """By the mean value theorem, with the slopes up to the largest excess that either state can have."""
        graph, up = self.graph, self._up

        def of(term: TermSizes, slopes: Mapping[Argument, Slope]) -> Node:
            late = self.blur.late[term.slot] * up(term.excess_slope)
            excess = graph.maximum(self.z[term.slot] * term.line[1] + term.line[0] + late, 0)
            gaps = {argument: self._of_argument(argument) for argument in slopes}
            # The term is zero until its excess begins.
            gaps[term.slot,] = graph.minimum(gaps[term.slot,], excess * (1 / abs(term.line[1])))
            return graph.total(
                gaps[a] * graph.minimum(excess * up(s.rise) + up(s.first), up(s.most)) for a, s in slopes.items()
            )

        return graph.total(graph.maximum(*(of(*side) for side in sides)) for sides in sizes.rising_slopes)
