"""The mean of a system's pieces, and how each differs from it."""

from collections.abc import Sequence

from synth.representations.system import Piece, Polynomial


def mean_piece(pieces: Sequence[Piece]) -> Piece:
    """Of pieces that share a region."""

    def mean(rows: Sequence[Sequence[Polynomial]]) -> tuple[Polynomial, ...]:
        return tuple(sum(parts[1:], parts[0]) / len(parts) for parts in zip(*rows, strict=True))

    gains = tuple(map(mean, zip(*(piece.gains for piece in pieces), strict=True)))
    return Piece("mean", pieces[0].sector, pieces[0].region, mean([piece.drift for piece in pieces]), gains)


def deviations(pieces: Sequence[Piece]) -> list[Piece]:
    """Each piece less their mean."""
    mean = mean_piece(pieces)

    def less(left: Sequence[Polynomial], right: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        return tuple(a - b for a, b in zip(left, right, strict=True))

    return [
        Piece(p.name, p.sector, p.region, less(p.drift, mean.drift), tuple(map(less, p.gains, mean.gains)))
        for p in pieces
    ]
