"""A group's kernels for a state that is late or inexact. docs/delay.md has the derivation."""

from collections.abc import Sequence
from functools import cached_property

from codegen.kernels.barrier_kernels import GroupBuilder
from codegen.kernels.blur import WIDTH, Blur, blur_of
from codegen.kernels.graph import Node
from codegen.kernels.motion import Field
from codegen.kernels.polynomials import Powers, Terms, jet_at, magnitudes, majorant_at, raised


class BlurredBuilder(GroupBuilder):
    """Its rows hold at every true state of the blur, so they need no eta. It gives a coarse one all the same."""

    @cached_property
    def _blur(self) -> Blur:
        return blur_of(self.graph, self.system, dict(zip(self.used, self.z, strict=True)))

    def _change(self, terms: Terms, radii: Sequence[Node]) -> Node:
        return majorant_at(self.graph, {**terms, self.motion.origin: self.graph.zero}, radii)

    def _value_bounds(self) -> list[Node]:
        """On B at the true state when the input starts to act, from below and from above."""
        graph, radii = self.graph, list(self._blur.early.values())
        graph.begin("doubt", "What the blur can take from B, or add to it.")
        change = self._change(self.terms, radii)
        self.value_allowance = max(self.value_allowance, graph.allowance(change - self.value))
        return [graph.as_computed(-graph.upper(change - self.value)), graph.upper(self.value + change)]

    def _eta(self) -> tuple[Node, Node, float]:
        graph, blur = self.graph, self._blur
        path = [(blur.late[index], blur.speeds[index], graph.zero) for index in self.used]
        graph.begin("coarse", "Bounds B'' over the blur, from the sizes of its terms.")
        jets = [
            (r, speed, jet_at(graph, blur.rates[i], path)[1]) for i, (r, speed, _) in zip(self.used, path, strict=True)
        ]
        return graph.upper(jet_at(graph, magnitudes(self.terms), jets)[2]), graph.one, 0.0

    def _falls(self, eta: Node) -> list[Node]:
        self.graph.begin("swing", "How far dB/dt can be below its value at z, on average while the input acts.")
        nominal = self._swing(self.motion.nominal)
        return [nominal + self._swing(field) for field in self.motion.deviations] or [nominal]

    def _swing(self, field: Field) -> Node:
        """The bound is convex in the time since the measurement, so its mean is at most that of its ends."""
        graph, sizes = self.graph, {self.motion.origin: self.graph.zero}
        for part in range(self.motion.input_count + 1):
            for powers, term in self._rate([parts[part] for parts in field]).items():
                sizes[powers] = sizes.get(powers, graph.zero) + abs(term)
        early, late = (list(radii.values()) for radii in (self._blur.early, self._blur.late))
        # A radius that may reach the domain's width is not linear in time.
        early = [b if b.bounds.high >= WIDTH else a for a, b in zip(early, late, strict=True)]
        return (self._change(sizes, early) + self._change(sizes, late)) * 0.5

    def _rate(self, field: Sequence[Terms]) -> dict[Powers, Node]:
        """The Taylor coefficients of B's derivative along a field."""
        rate: dict[Powers, Node] = {}
        for place, component in enumerate(field):
            for powers, term in ((powers, term) for powers, term in self.terms.items() if powers[place]):
                for other, factor in component.items():
                    product = tuple(a + b for a, b in zip(raised(powers, place, -1), other, strict=True))
                    rate[product] = rate.get(product, self.graph.zero) + term * factor * powers[place]
        return rate
