"""What a filter sets aside for the delay and the errors. That is a bound with no true value, so its formula is used."""

import numpy as np

from codegen.emit.render import Source
from codegen.kernels.numeric import evaluate
from codegen.stopping.spec import StoppingSpec
from codegen.targets.cmake.ranges import rounding_error
from synth.model.sampling import Array


def designed_blurs(source: Source, points: Array) -> list[Array]:
    """For each barrier, or each row of a stopping filter. There is none if the state is exact.

    `points` has a row of lifted coordinates for each state. A stopping filter's blurs are lowered by their doubt.
    """
    spec = source.spec
    if spec.statement.is_state_exact:
        return []
    z = points[:, list(spec.coordinates)].T.clip(-1, 1)
    if isinstance(spec, StoppingSpec):
        assert spec.kernels.blur
        rows = evaluate(spec.kernels.blur.results, dict(zip(spec.kernels.blur.inputs["z"], z, strict=True)))
        return list(np.broadcast_to(rows.reshape(len(rows), -1), (len(rows), len(points))) - blur_doubt(spec))
    blurs = []
    for group, k in map(spec.member, range(spec.barriers)):
        given = dict(zip([*group.expand.inputs["z"], *group.expand.inputs["k"]], [*z, *k], strict=True))
        whole, lowered = evaluate([group.value.results[0], group.expand.results[0]], given)
        blurs.append(whole - lowered)
    return blurs


def blur_doubt(spec: StoppingSpec) -> float:
    """How far the C's blur can be from its formula's value here."""
    blurs = spec.kernels.blur.results if spec.kernels.blur else []
    return max((2 * rounding_error(node) for node in blurs), default=0.0)
