"""Conditions on a function's rate of change, for every piece of the dynamics and every input of a box.

Each pair of a piece and a corner is one large condition. Two optional polynomials replace them by a single one, for
the mean piece and the box's centre: a *gust* covers what the pieces take from the rate, and a *loss* what the corners
do. Their own conditions have a lower degree, and each pair's condition is the sum of three.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from synth.certificate_data import Barrier
from synth.proof.conditions import Condition, Kind, Term, input_gains, rate_of_change, safe_region
from synth.representations.pieces import deviations, mean_piece
from synth.representations.system import Piece, PolynomialSystem

GUST, LOSS = "gust", "loss"


@dataclass(frozen=True)
class InputBox:
    """Each input lies between `center + ends["-"]` and `center + ends["+"]`. Without ends, it is the centre."""

    center: Sequence[Term]
    ends: Sequence[Mapping[str, Term]] = ()

    def offsets(self, function: Term, pieces: Sequence[Piece]) -> dict[str, Sequence[Term]]:
        """From the centre to each corner that the function's rate on these pieces can tell from the others."""
        if not self.ends:
            return {"": [0] * len(self.center)}
        gains = zip(*(input_gains(function, piece) for piece in pieces), strict=True)
        choices = [ends if any(gain) else {"0": 0} for gain, ends in zip(gains, self.ends, strict=True)]
        return {
            f", corner {''.join(signs)}": [ends[sign] for ends, sign in zip(choices, signs, strict=True)]
            for signs in product(*choices)
        }

    def corners(self, function: Term, pieces: Sequence[Piece]) -> dict[str, Sequence[Term]]:
        return {
            label: [middle + offset for middle, offset in zip(self.center, offsets, strict=True)]
            for label, offsets in self.offsets(function, pieces).items()
        }


@dataclass(frozen=True)
class Rise:
    """The claim that `d function/dt + rest[sector] > 0`, on these pieces and for every input of the box."""

    kind: Kind
    label: str
    function: Term
    rest: Sequence[Term]
    pieces: Sequence[Piece]
    inputs: InputBox
    gust: Term | None = None  # only for pieces of one sector
    loss: Term | None = None

    def conditions(self, system: PolynomialSystem, where: Mapping[str, Term], degree: int = 0) -> Iterator[Condition]:
        """`where` lies in the safe set. The gust and the loss are proved on all of that, which takes fewer unknowns."""
        anywhere = safe_region(system)
        function, pieces, inputs, taken = self.function, self.pieces, self.inputs, 0
        if self.gust is not None:
            for piece in deviations(pieces):
                for corner, values in inputs.corners(function, [piece]).items():
                    added = rate_of_change(function, piece, values)
                    yield self._condition(f"{GUST}, {piece.name}{corner}", added + self.gust, anywhere, piece)
            pieces, taken = [mean_piece(pieces)], taken + self.gust
        if self.loss is not None:
            for piece in pieces:
                gains = input_gains(function, piece)
                for corner, offsets in inputs.offsets(function, [piece]).items():
                    added = sum(gain * offset for gain, offset in zip(gains, offsets, strict=True))
                    yield self._condition(f"{LOSS}, {piece.name}{corner}", added + self.loss, anywhere, piece)
            inputs, taken = InputBox(inputs.center), taken + self.loss
        for piece in pieces:
            for corner, values in inputs.corners(function, [piece]).items():
                polynomial = rate_of_change(function, piece, values) + self.rest[piece.sector] - taken
                yield self._condition(f"{piece.name}{corner}", polynomial, where, piece, degree)

    def _condition(
        self, label: str, polynomial: Term, where: Mapping[str, Term], piece: Piece, degree: int = 0
    ) -> Condition:
        return Condition(self.kind, f"{self.label}, {label}", polynomial, {**where, **piece.region}, degree)


def invariance_conditions(
    system: PolynomialSystem,
    barrier: Barrier,
    name: str,
    where: Mapping[str, Term],
    margin: Term = 0,
    inputs: InputBox | None = None,
) -> Iterator[Condition]:
    """`dB/dt + lambda B > margin` under the witness, or under every one of the `inputs`."""
    rest = [rate * barrier.polynomial - margin for rate in barrier.rates]
    inputs, bounds = inputs or InputBox(barrier.witness), map(barrier.extras.get, (GUST, LOSS))
    rise = Rise(Kind.INVARIANCE, name, barrier.polynomial, rest, system.pieces, inputs, *bounds)
    return rise.conditions(system, where)
