"""The sequence of starts that a joint search tries for one shape."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from synth.certificate import Certificate
from synth.errors import InputError
from synth.methods.guesses import GUESSES, fitted, guess_values, tilt
from synth.methods.problem import Candidate, JointProblem
from synth.methods.shapes import Shape
from synth.methods.strategies import Start
from synth.representations.numeric import evaluate, lift_states, sample_states, state_function
from synth.representations.system import PolynomialSystem
from synth.sos.algebra import Array

START_SAMPLES = 4000  # for the least-squares fit of a guess: many times a barrier's coefficients
_TILT = 0.08  # of a guess's range
# A barrier that has grown alone for this many steps has its shape, and still has room to yield to the others.
_STEPS_ALONE = 15


Explore = Callable[[JointProblem, Start], Iterator[Candidate]]


class StartSequence:
    def __init__(
        self, problem: JointProblem, exact: PolynomialSystem, rng: np.random.Generator, states: Array | None = None
    ) -> None:
        self.problem, self.exact, self.rng = problem, exact, rng
        self.states = sample_states(exact.model, START_SAMPLES, rng) if states is None else states
        self.points = lift_states(exact, self.states)
        self._basis = problem.algebra.values(self.points, problem.shape.barrier_degree) @ problem.basis

    def known(self, best: Certificate | None) -> Iterator[Start]:
        """The user's start, and the best certificate so far if it has as many barriers to find."""
        model, groups, given = self.exact.model, self.problem.shape.groups, self.problem.settings.start
        if given is not None:
            values = state_function(model, [given])(self.states)[:, 0]
            if not np.isfinite(values).all() or not values.any():
                raise InputError(f"{model.source}: [synthesis] start must be finite, and not zero, on the domain.")
            yield self._start("your start", [values] * len(groups))
        found = [barrier.polynomial for barrier in best.barriers if barrier.witness] if best else []
        if len(found) == len(groups):
            values_so_far = [evaluate(polynomial, self.points) for polynomial in found]
            yield replace(self._start("the best so far", values_so_far), is_warm=True)

    def guessed(self, cautious_first: bool) -> Iterator[Start]:
        """Each kind of guess in turn, without end."""
        constraints = {**self.exact.constraints, **{edge: (wall,) for edge, wall in self.exact.walls.items()}}
        guarded = [[constraints[name] for name in group] for group in self.problem.shape.groups]
        kinds = list(GUESSES)
        if cautious_first:
            kinds.remove("caution")
            kinds.insert(0, "caution")
        for kind in cycle(kinds):
            guesses = [guess_values(self.exact, group, kind, self.points, self.problem.speed) for group in guarded]
            leaning = _TILT * tilt(self.exact, self.points, self.rng)  # shared, or the barriers would pull apart
            yield self._start(kind, [guess + np.abs(guess).max() * leaning for guess in guesses])

    def exactly(self, kind: str, values: Array) -> Start:
        """A start that is nearly valid as it is. Noise would swamp one whose set is small."""
        return Start(kind, self.problem.initial_unknowns([fitted(values, self._basis, self.rng, 0)]), is_warm=True)

    def staged(self, build: Callable[[Shape], JointProblem], explore: Explore) -> Iterator[Start]:
        """Starts grown in easier problems, which `build` makes: each barrier alone, then all without the hold.

        Raw guesses for several barriers shrink to nothing before they agree.
        """
        shape = self.problem.shape
        alone = [build(replace(shape, groups=(group,))) for group in shape.groups]
        together = build(shape) if self.problem.settings.recursively_feasible and len(alone) > 1 else None
        guesses = self.guessed(cautious_first=False)
        while True:
            grown: dict[int, Array] = {}
            for guess in islice(guesses, len(GUESSES)):
                parts = np.split(guess.unknowns[self.problem.barrier_columns], len(alone))
                for index, (problem, part) in enumerate(zip(alone, parts, strict=True)):
                    if index not in grown and (found := _grow(problem, guess, part, explore)) is not None:
                        grown[index] = found
                if len(grown) == len(alone):
                    break
            barriers = np.concatenate([grown.get(index, part) for index, part in enumerate(parts)])
            start = Start("easier problems", self.problem.initial_unknowns([barriers]), is_warm=True)
            if together and (found := _grow(together, start, barriers, explore)) is not None:
                start = replace(start, unknowns=self.problem.initial_unknowns([found]))
            yield start

    def _start(self, kind: str, values: list[Array]) -> Start:
        return Start(kind, self.problem.initial_unknowns([fitted(part, self._basis, self.rng) for part in values]))


def _grow(problem: JointProblem, start: Start, barriers: Array, explore: Explore) -> Array | None:
    """The barriers some steps after they have become valid, if they ever do."""
    candidates = explore(problem, replace(start, unknowns=problem.initial_unknowns([barriers])))
    valid = [candidate.unknowns for candidate in islice((c for c in candidates if c.is_valid), _STEPS_ALONE)]
    return valid[-1][problem.barrier_columns] if valid else None
