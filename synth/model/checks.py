"""The mathematical conditions on a model. `where` names the file and key, and starts each message."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy

from synth.errors import InputError
from synth.model.intervals import Box, Interval, UnboundedError, extension, is_supported
from synth.model.plant import InputRow, Plant
from synth.model.ranges import Minimum, domain_of, enclose, minimize, used_by
from synth.model.sampling import sample_states, state_function
from synth.model.terms import as_text, split
from synth.model.variable import Variable

_WAVES = (sympy.sin, sympy.cos)
_SHOWN_AS_ZERO = 1e-12  # of a range; nearer to zero than this is only the search's last halving
_SAMPLE_COUNTS = (200, 50_000)  # most safe sets show in the first, which is quick
_LARGEST_BOUND = 1e200  # of a face, so that it fits in a double
_FAR_FACE = 1e3  # the scaled box has size 1, so a face this far away counts as any farther one does
_LEAST_RADIUS = 1e-6  # in scaled inputs; ten times the tolerance of the linear program


def check_affine(rate: sympy.Expr, inputs: Sequence[Variable], where: str) -> None:
    symbols = {u.symbol for u in inputs}
    for key in split(rate, symbols, where):
        if key != 1 and key not in symbols:
            raise InputError(
                f"{where}: the term {as_text(key)} is not affine in the inputs. Take the whole term as the input, or "
                "make the input a state and command its rate."
            )


def check_periodic(expression: sympy.Expr, states: Sequence[Variable], where: str) -> None:
    """Angles may appear only as whole multiples, added to the argument of a sine or cosine."""
    angles = {x.symbol for x in states if x.is_angle}
    pending = [expression]
    while pending:
        node = pending.pop()
        if node in angles:
            raise InputError(
                f'{where}: {node} is declared "angle", so {node} and {node} + 2*pi are one state, but here they give '
                f"different values. Use it only as in sin({node}) or cos(2*{node} + 1), or give it bounds, such as "
                f'{node} = ["-pi/2", "pi/2"].'
            )
        if isinstance(node, (*_WAVES, sympy.tan)):
            parts = split(node.args[0], angles, where)
            pending += [key for key, factor in parts.items() if not (key in angles and factor.is_Integer)]
        else:
            pending += node.args


def check_ignores_free_states(rate: sympy.Expr, states: Sequence[Variable], where: str) -> None:
    for x in used_by(rate, states):
        if x.is_free:
            raise InputError(
                f'{where}: this depends on {x.name}, which is "free". Give {x.name} a range, such as [-1, 1], or '
                'declare it an "angle" if it is one.'
            )


def check_defined(expression: sympy.Expr, variables: Sequence[Variable], where: str) -> None:
    """Prove that the expression is analytic on the whole domain."""
    for node in dict.fromkeys(sympy.postorder_traversal(expression)):
        if not is_supported(node):
            raise InputError(f"{where}: {as_text(node)} is not supported. Write it with other functions.")
        if node.is_number:
            continue
        if node.is_Pow and not node.exp.is_Integer:
            remedy = "square both sides of a constraint, or add a small constant under the root"
            _require_sign(node.base, variables, where, f"the argument of {as_text(node)}", remedy)
        elif node.is_Pow and node.exp < 0:
            subject = f"the denominator {as_text(node.base)}"
            _require_sign(node.base, variables, where, subject, "add a small constant to it", either=True)
        elif isinstance(node, sympy.log):
            subject = f"the argument of {as_text(node)}"
            _require_sign(node.args[0], variables, where, subject, "add a small constant to it")
        elif isinstance(node, sympy.tan):
            subject = f"the cosine in the denominator of {as_text(node)}"
            remedy = 'replace "angle" by bounds'
            _require_sign(sympy.cos(node.args[0]), variables, where, subject, remedy, either=True)
        elif isinstance(node, sympy.asin):
            subject = f"the distance from +-1 of the argument of {as_text(node)}"
            _require_sign(1 - node.args[0] ** 2, variables, where, subject, "scale the argument down")


def is_defined(expression: sympy.Expr, variables: Sequence[Variable]) -> bool:
    try:
        check_defined(expression, variables, "")
    except InputError:
        return False
    return True


def _require_sign(
    expression: sympy.Expr, variables: Sequence[Variable], where: str, subject: str, remedy: str, either: bool = False
) -> None:
    low, high = enclose(expression, variables)
    if low > 0 or (either and high < 0):
        return
    used = used_by(expression, variables)
    domain = domain_of(used)
    middle = tuple(((low + high) / 2,) * 2 for low, high in domain)
    try:
        function = extension(expression, [x.symbol for x in used])
        negative = either and function(middle)[1] < 0
    except UnboundedError:
        raise InputError(f"{where}: {subject} overflows. Rescale it, or narrow the bounds.") from None

    def signed(box: Box) -> Interval:
        low, high = function(box)
        return (-high, -low) if negative else (low, high)

    least = minimize(signed, domain)
    if least.bound <= 0:
        verb = "reaches or crosses zero" if least.value <= 0 else "reaches zero, or comes too near it to tell,"
        raise InputError(
            f"{where}: {subject} {verb} in the domain (look at {_place(used, least)}). Narrow the bounds of "
            f"{', '.join(x.name for x in used)} to keep clear of that, or {remedy}."
        )


def _place(variables: Sequence[Variable], least: Minimum) -> str:
    def shown(x: Variable, value: float) -> float:
        return 0.0 if abs(value) < _SHOWN_AS_ZERO * (x.bounds[1] - x.bounds[0]) else value

    return ", ".join(f"{x.name} = {shown(x, value):.4g}" for x, value in zip(variables, least.point, strict=True))


def check_safe_set(model: Plant, where: str) -> None:
    """Find a state that is strictly safe. Samples cannot reach all that a free state can."""
    if not model.keep or any(x.is_free for x in used_by(sympy.Tuple(*model.keep), model.states)):
        return
    with np.errstate(all="ignore"):
        for count in _SAMPLE_COUNTS:
            holds = state_function(model, model.keep)(sample_states(model, count, np.random.default_rng(0))) > 0
            if holds.all(axis=1).any():
                return
    verdict = "no sampled state is safe, so the safe set is empty or tiny"
    if not model.equalities:
        used = used_by(sympy.Tuple(*model.keep), model.states)
        clauses = [[extension(margin, [x.symbol for x in used]) for margin in clause] for clause in model.clauses]

        def violation(box: Box) -> Interval:
            intervals = [[margin(box) for margin in clause] for clause in clauses]
            low, high = (min(max(ends[side] for ends in clause) for clause in intervals) for side in (0, 1))
            return -high, -low

        least = minimize(violation, domain_of(used))
        if least.value < 0:
            return
        verdict = "the safe set is empty" if least.bound > 0 else "the safe set is empty, or has no interior"
    never = [text for text, column in zip(model.keep_text, holds.T, strict=True) if not column.any()]
    cause = f"{never[0]!r} fails throughout the domain" if never else "the constraints do not hold together"
    raise InputError(f"{where}: {verdict}: {cause}. Check the direction of each inequality and the bounds in [states].")


def input_row(margin: sympy.Expr, inputs: Sequence[Variable], where: str) -> InputRow:
    """The face `row @ u <= bound` on which `margin >= 0`."""
    parts = split(margin, {u.symbol for u in inputs}, where)
    bound = parts.pop(sympy.S.One, sympy.S.Zero)
    row = [-parts.pop(u.symbol, sympy.S.Zero) for u in inputs]
    if parts or not any(row):
        raise InputError(f'{where}: this is not a linear limit on the inputs. Write it as in "u1 + 2*u2 <= 1".')
    for number in (*row, bound):
        if not number.is_Rational:
            raise InputError(f"{where}: {as_text(number)} is irrational. Write a decimal, rounded to the safe side.")
    return tuple(Fraction(a.p, a.q) for a in row), Fraction(bound.p, bound.q)


def check_input_polytope(rows: Sequence[InputRow], inputs: Sequence[Variable], where: str) -> None:
    """The largest ball among the scaled inputs must have some size."""
    from scipy.optimize import linprog

    low, high = np.array([u.bounds for u in inputs]).T
    exact = [[a / max(map(abs, row)) for a in (*row, bound)] for row, bound in rows]
    table = np.clip(np.array(exact, dtype=object), -_LARGEST_BOUND, _LARGEST_BOUND).astype(float)
    faces = np.vstack([table[:, :-1] * (high - low) / 2, np.eye(len(inputs)), -np.eye(len(inputs))])
    bounds = np.concatenate([table[:, -1] - table[:, :-1] @ (high + low) / 2, np.ones(2 * len(inputs))])
    lengths = np.linalg.norm(faces, axis=1)
    with_radius = np.column_stack([faces / lengths[:, None], np.ones(len(faces))])
    cost = np.append(np.zeros(len(inputs)), -1)
    ball = linprog(cost, with_radius, np.clip(bounds / lengths, -_FAR_FACE, _FAR_FACE), bounds=(None, None))
    if not ball.success or -ball.fun < _LEAST_RADIUS:
        raise InputError(
            f"{where}: together with the bounds in [inputs], these limits leave no room for any input. Loosen them. "
            "If they tie one input to another, remove that input from the model."
        )
