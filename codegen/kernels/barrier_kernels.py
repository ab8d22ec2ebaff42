"""Building the kernels of one group of barriers, each with its rounding bounds. docs/filter.md has the derivation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from codegen.kernels.coordinates import known_terms
from codegen.kernels.derivative_bounds import global_speeds
from codegen.kernels.eta import bound_curvature, bound_curvature_coarsely, validity
from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.hold import Hold, enclose_hold
from codegen.kernels.inputs import check_error
from codegen.kernels.motion import Field, expand_motion
from codegen.kernels.polynomials import Powers, majorant_at, raised, taylor_shift, terms_of, variables_of
from codegen.kernels.precision import DOUBLE, Precision
from codegen.kernels.rounding import HIGHER_ORDERS, Enclosure
from codegen.kernels.running_error import RunningErrors
from codegen.kernels.series import Truncation
from codegen.kernels.spec import BarrierGroup
from codegen.kernels.tracing import trace
from synth.representations.system import Polynomial, PolynomialSystem

# What the rounding of eta may cost in one hold, as a share of the size of B.
_MOST_ROUNDING = {"double": 1e-7, "single": 1e-4}
# An eta that lets B fall by this many times its size in one hold leaves the QP no solution, so it may as well fail.
_LARGEST_FALL = 32
_CHAIN_RULE = ("chain", "The derivatives of B, by the chain rule.")


class GroupBuilder:
    """The graph behind a `BarrierGroup`. The tuner tries several truncations on one builder."""

    def __init__(
        self,
        system: PolynomialSystem,
        polynomials: Sequence[Polynomial],
        coordinates: dict[int, Enclosure],
        precision: Precision,
        truncation: Truncation,
        wants_backstop: bool = False,
    ) -> None:
        self.system, self.polynomials, self.truncation = system, polynomials, truncation
        self.used = list(coordinates)
        self.graph = graph = Graph(precision)
        self.z = [graph.variable(bounds) for bounds in coordinates.values()]
        self.seams = [self.used.index(seam) for seam in system.seams if seam in coordinates]
        self.motion = expand_motion(graph, system, self.used, self.z)
        self._running = RunningErrors(graph)
        self._holds: dict[Truncation, Hold] = {}
        self.seam_reach = [self._widen_for_seam(place) for place in self.seams]
        self.k: list[Node] = []
        self.table: list[list[Fraction]] = []
        self.members = [terms_of(graph, p, self.used, len(system.coordinates)) for p in polynomials]
        graph.begin("taylor", "Repeated Horner steps shift the barrier to z.")
        self.terms = taylor_shift(self._shared_terms(), self.z)
        self.value = self.terms.setdefault(self.motion.origin, graph.zero)
        self.value_allowance = graph.allowance(self.value, self._seam_mismatch)
        self.lower_value = graph.as_computed(-graph.upper(-self.value, self._seam_mismatch))
        varying = (term for powers, term in sorted(self.terms.items()) if any(powers) and term.op != "constant")
        self.c = [*self._value_bounds(), *dict.fromkeys(term for term in varying if term not in self.k)]
        self._given = {"z": self.z, "k": self.k, "c": self.c}
        self.backstop = self._coarse_eta() if wants_backstop and not self.seams else None

    def _value_bounds(self) -> list[Node]:
        """The first entries of `c`. The very first is the B that the filter reports and keeps."""
        return [self.lower_value]

    def hold_for(self, truncation: Truncation) -> Hold:
        if (key := replace(truncation, threshold=0.0)) not in self._holds:
            self._holds[key] = enclose_hold(self.motion, key, self._running if key.running_errors else None)
        return self._holds[key]

    @property
    def hold(self) -> Hold:
        return self.hold_for(self.truncation)

    @property
    def _backstop_is_swamped(self) -> bool:
        return self.backstop is not None and self.is_swamped(self.backstop, self.graph.one)

    def _shared_terms(self) -> dict[Powers, Node]:
        if len(self.members) == 1:
            return self.members[0]
        support = sorted(set().union(*self.members))
        columns = [[member.get(powers, self.graph.zero) for member in self.members] for powers in support]
        for column in columns:
            lows, highs, errors = zip(*(term.bounds for term in column), strict=True)
            self.k.append(self.graph.variable(Enclosure(min(lows), max(highs), max(errors))))
        self.table = [[term.value for term in row] for row in zip(*columns, strict=True)]
        return dict(zip(support, self.k, strict=True))

    def _widen_for_seam(self, place: int) -> Node:
        """Let the seam coordinate take its value on the far side too. Returns its largest change in one hold."""
        if any(place in self.motion.reads(index) for index in range(len(self.z))):
            raise ValueError("the dynamics depend on a wrapped angle")
        reach = self.graph.upper(self.hold.disturbed[place][1] * self.motion.duration)
        low, high, error = self.z[place].bounds
        more = min(reach.bounds.high, 1.0) + 8 * error  # room for the roundings in z, and in its move by a turn
        self.z[place].bounds = Enclosure(low - more, high + more, error + 3 * self.graph.precision.unit)
        return reach

    @cached_property
    def _seam_mismatch(self) -> float:
        """How far the two sides of the seams can differ at a state that rounding puts on the wrong side."""
        total = 0.0
        for place in self.seams:
            seam = self.used[place]
            gaps = (self.system.reduce(p.subs({seam: 1}) - p.subs({seam: -1})) for p in self.polynomials)
            total += max(float(sum(abs(c) for c in gap.coeffs())) for gap in gaps) * 2 ** len(self.seams)
            slope = max(sum(abs(float(t.value)) * p[place] for p, t in member.items()) for member in self.members)
            total += 2 * slope * self.z[place].error
        return total * HIGHER_ORDERS

    def build(self, derivatives_alone: bool = False) -> BarrierGroup:
        """With `derivatives_alone`, that kernel reads no `c` and gives B too, which is quicker but more code."""
        graph, sample_time = self.graph, float(self.motion.duration)
        eta, valid, eta_allowance = self._eta()
        far_eta = graph.variable(eta.bounds)
        if self.seams:
            eta = graph.maximum(eta, far_eta)
            if self.truncation.running_errors:  # the far side's eta is no bound where it was capped
                valid = graph.minimum(valid, -(far_eta - self._largest_eta))
        overshoot, jump = self._seam_kernels()
        rows, row_allowance = self._rows(eta, jump)
        cost = (row_allowance + eta_allowance * sample_time) * sample_time
        return BarrierGroup(
            degree=int(self.polynomials[0].total_degree()),
            table=self.table,
            expand=Function({"z": self.z, "k": self.k}, {"c": self.c}),
            value=Function({"z": self.z, "k": self.k}, {"value": [self.lower_value]}, {"value"}),
            differentiate=self._derivatives(derivatives_alone),
            curvature=Function(
                self._given | {"far_eta": [far_eta]},
                {"eta": [eta], "validity": [valid]},
                {"far_eta", "eta", "validity"},
            ),
            rows=rows,
            overshoot=overshoot,
            jump=jump,
            value_allowance=self.value_allowance,
            rounding_cost=cost if math.isfinite(cost) else math.inf,
            has_running_errors=self.truncation.running_errors or self._backstop_is_swamped,
        )

    def term(self, *variables: int) -> Node:
        """The Taylor coefficient of the product of these displacements."""
        powers = self.motion.origin
        for variable in variables:
            powers = raised(powers, variable)
        return self.terms.get(powers, self.graph.zero)

    def velocity(self, w: Sequence[Node], towards: int | None = None) -> list[Node]:
        """dz/dt for the scaled input `w`, or its derivative with respect to one coordinate."""
        powers = self.motion.origin if towards is None else raised(self.motion.origin, towards)
        graph = self.graph
        return [graph.dot((p.get(powers, graph.zero) for p in parts), (1, *w)) for parts in self.motion.nominal]

    def curvature(self, w: Sequence[Node]) -> Node:
        graph, places = self.graph, range(len(self.z))
        velocity = self.velocity(w)
        acceleration = [graph.dot(row, velocity) for row in zip(*(self.velocity(w, j) for j in places), strict=True)]
        bend = (graph.total(self.term(i, j) * velocity[j] for j in places if j >= i) for i in places)
        return graph.dot(bend, velocity) * 2 + graph.dot(map(self.term, places), acceleration)

    def _derivatives(self, alone: bool) -> Function:
        graph, model = self.graph, self.system.model
        graph.begin(*_CHAIN_RULE)
        x = {state: graph.variable() for state in model.states}
        u = [graph.variable() for _ in model.inputs]
        coordinates = [self.system.coordinates[index] for index in self.used]
        known = known_terms(graph, x)
        for coordinate, node in zip(coordinates, self.z, strict=True):
            if not coordinate.expression.is_Symbol:
                known[coordinate.expression] = node * Fraction(coordinate.scale) + Fraction(coordinate.center)
        gradient = [
            graph.total(
                trace(graph, z.expression.diff(state.symbol) / z.scale, known) * self.term(place)
                for place, z in enumerate(coordinates)
            )
            for state in x
        ]
        w = [
            (node - Fraction(v.center)) * (1 / Fraction(v.scale)) for node, v in zip(u, self.system.inputs, strict=True)
        ]
        arguments = {"x": list(x.values()), "u": u}
        outputs = {"grad": gradient, "bddot": [self.curvature(w)]}
        if alone:
            return Function({"z": self.z, **arguments}, {**outputs, "value": self.c[:1]}, {"bddot", "value"})
        return Function(self._given | arguments, outputs, {"bddot"})

    def eta_and_validity(self, truncation: Truncation) -> tuple[Node, Node]:
        """A node whose exact value bounds -B'' over the hold, provided that the second is positive."""
        hold = self.hold_for(truncation)
        self.graph.begin("check", "The least slack in the checks that make these bounds valid.")
        checks = [validity(self.graph, hold, self.terms)]
        checks += [-self.graph.upper(reach - 1) for reach in self.seam_reach]  # the far seam stays out of reach
        valid = self.graph.minimum(*checks)
        eta = bound_curvature(self.motion, hold, self.terms, truncation)
        self.graph.begin("bound", "Adds the bound on the rounding of all this.")
        if not truncation.running_errors:
            return eta, valid
        eta, valid = self._capped(self._running.upper(eta), valid)
        if self.graph.precision is DOUBLE and self.is_swamped(eta, valid):  # it may overflow, and no format is wider
            return self.graph.zero, -self.graph.one
        return eta, valid

    @property
    def _largest_eta(self) -> float:
        return self.graph.precision.up(2 * _LARGEST_FALL * self.value.bounds.size / self.motion.duration**2)

    def _capped(self, eta: Node, valid: Node) -> tuple[Node, Node]:
        """The rows are rounded in proportion to the largest eta, so give up where it is too large to be of use."""
        graph, cap = self.graph, self._largest_eta
        return graph.minimum(graph.maximum(eta, 0), cap), graph.minimum(valid, -(eta - cap))

    def is_swamped(self, eta: Node, valid: Node) -> bool:
        """Whether the bound on the rounding of this eta is too large to be of use."""
        most = _MOST_ROUNDING[self.graph.precision.name] * self.value.bounds.size
        return not (eta.error * float(self.motion.duration) ** 2 <= most and math.isfinite(valid.error))

    def _coarse_eta(self) -> Node | None:
        places = variables_of(self.terms)
        coordinates = [self.system.coordinates[self.used[place]] for place in places]
        speeds = global_speeds(self.system.model, coordinates, self.graph.precision)
        if speeds is None:
            return None
        return bound_curvature_coarsely(self.motion, self.terms, dict(zip(places, speeds, strict=True)))

    def _eta(self) -> tuple[Node, Node, float]:
        """eta with its rounding error added, a number that is positive where it is valid, and what was added."""
        graph = self.graph
        series, valid = self.eta_and_validity(self.truncation)
        eta = graph.maximum(graph.upper(series), 0)
        if self.backstop is None:
            return eta, valid, graph.allowance(series) if math.isfinite(valid.error) else math.inf
        swamped = self._backstop_is_swamped
        coarse = (self._running if swamped else graph).upper(self.backstop)
        if math.isfinite(series.error + valid.error + coarse.error):
            coarse = graph.minimum(coarse, graph.choose(valid, eta, coarse))
        if swamped:
            return *self._capped(coarse, graph.one), 0.0
        return coarse, graph.one, graph.allowance(self.backstop)

    def _row(self, field: Field, needed: Node) -> tuple[list[Node], Node, float]:
        """`gains . u >= bound`, checked in floating point, implies that B rises at least at the rate `needed`."""
        graph, inputs = self.graph, self.system.inputs
        graph.begin(*_CHAIN_RULE)
        slopes = [self.term(place) for place in range(len(self.z))]
        drift, *grips = (graph.dot(slopes, self.motion.velocity(field, part)) for part in range(len(inputs) + 1))
        gains = [grip * (1 / Fraction(u.scale)) for grip, u in zip(grips, inputs, strict=True)]
        graph.begin("row", "The least that gains . u may be, raised by the rounding of the row and of its check.")
        bound = needed - drift + graph.dot(gains, (Fraction(u.center) for u in inputs))
        extra = check_error(gains, inputs, graph.precision)
        # The computed B can fall short by two allowances, and the next sample must still be certified.
        extra += 2 * HIGHER_ORDERS * self.value_allowance / float(self.motion.duration)
        return gains, graph.upper(bound, extra), graph.allowance(bound, extra)

    def _falls(self, eta: Node) -> list[Node]:
        """For each vertex, how far the mean of dB/dt over any part of the hold can be below its value at z."""
        return [eta * (self.motion.duration / 2)] * len(self.motion.vertices)

    def _rows(self, eta: Node, jump: Function) -> tuple[Function, float]:
        """With the most that their bounds allow for rounding."""
        graph, sample_time = self.graph, self.motion.duration
        graph.begin("need", "The least that dB/dt may be.")
        rate = graph.variable(Enclosure(0.0, HIGHER_ORDERS / float(sample_time), 0.0))  # a negative one only tightens
        crossings = 2 ** len(self.seams)  # the C adds up a loss for each set of seams
        most = sum(node.bounds.high for node in jump.outputs["losses"]) * crossings
        loss = graph.variable(Enclosure(0.0, most, most * crossings * graph.precision.unit))
        needed = -rate * self.c[0]
        if self.seams:
            needed += loss
        needs = zip(self.motion.vertices, [needed + fall for fall in self._falls(eta)], strict=True)
        gains, bounds, allowances = zip(*(self._row(*need) for need in needs), strict=True)
        scalars = {"rate": [rate], "eta": [eta], "loss": [loss]}
        outputs = {"gains": [gain for row in gains for gain in row], "bounds": bounds}
        return Function(self._given | scalars, outputs, scalars.keys()), max(allowances)

    def _seam_kernels(self) -> tuple[Function, Function]:
        """How far past each seam the hold can go, and how fast B can fall by crossing it to the expansion `far`."""
        graph = self.graph
        graph.begin("seam", "Bounds how far past each seam the hold can go, and what B can lose there.")
        far = {node: graph.variable(node.bounds) for node in self.c}
        side = graph.variable(Enclosure(-1.0, 1.0, 0.0))
        radii = [jet[0] for jet in self.hold.disturbed]
        overshoots, losses = [], []
        for place, reach in zip(self.seams, self.seam_reach, strict=True):
            overshoots.append(graph.maximum(graph.upper(reach + abs(self.z[place]) - 1), 0))
            slope = {
                raised(powers, place, -1): (far[term] - term if term in far else graph.zero) * powers[place]
                for powers, term in self.terms.items()
                if powers[place]
            }
            here = slope.pop(self.motion.origin, graph.zero)
            wide = [*radii[:place], radii[place] + 2 * self.z[place].error, *radii[place + 1 :]]
            fall = graph.maximum(majorant_at(graph, slope, wide) - side * here, 0)
            losses.append(graph.upper(fall * overshoots[-1] * (1 / self.motion.duration)))
        jump = Function(self._given | {"far": list(far.values()), "side": [side]}, {"losses": losses}, {"side"})
        return Function({"z": self.z}, {"overshoot": overshoots}), jump
