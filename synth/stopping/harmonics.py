"""A polynomial in an angle's cosine and sine as a Fourier series, in which turning the angle is cheap."""

from fractions import Fraction
from math import comb

from synth.proof.conditions import exact
from synth.representations.polynomials import terms
from synth.representations.system import Polynomial
from synth.stopping.layout import Heading

# By multiple m of the angle: the coefficients of cos(m angle) and sin(m angle).
Harmonics = dict[int, tuple[Polynomial, Polynomial]]


def harmonics(polynomial: Polynomial, heading: Heading | None) -> Harmonics:
    ring = polynomial.context()
    if heading is None:
        return {0: (polynomial, ring.constant(0))}
    series: dict[int, list[Polynomial]] = {0: [ring.constant(0)] * 2}
    for powers, value in terms(polynomial):
        cosines, sines = powers[heading.cos], powers[heading.sin]
        others = tuple(0 if index in (heading.cos, heading.sin) else power for index, power in enumerate(powers))
        # With E = exp(i angle), cos = (E + 1/E) / 2 and sin = (E - 1/E) / 2i. The monomial is real.
        size = value * Fraction((-1) ** (sines // 2), 2 ** (cosines + sines))
        for a in range(cosines + 1):
            for b in range(sines + 1):
                multiple, share = cosines + sines - 2 * (a + b), size * comb(cosines, a) * comb(sines, b) * (-1) ** b
                if sines % 2 and multiple <= 0:  # the sine is odd
                    share = -share if multiple else Fraction(0)
                pair = series.setdefault(abs(multiple), [ring.constant(0)] * 2)
                pair[sines % 2] += ring.from_dict({others: exact(share)})
    return {multiple: (pair[0], pair[1]) for multiple, pair in sorted(series.items())}
