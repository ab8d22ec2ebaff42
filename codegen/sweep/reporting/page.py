"""A sweep as one HTML page."""

import base64
import os
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from codegen.emit.render import environment
from codegen.sweep.inputs.plan import picture_kind
from codegen.sweep.reporting import figures, text, world_figure
from codegen.sweep.reporting.findings import Findings
from codegen.sweep.reporting.plane import Plane
from codegen.sweep.reporting.trajectory import replay
from synth.edge_report import EdgeReport
from synth.version import __version__

_SHOWN_RUNS = 24
_SHOWN_WORST = 3
_MOST_POINTS = 100_000  # of one run in a picture
_OBSTACLES_A_POINT = 4  # a moving one is kept at every sample


def _shown_holds(result: Findings) -> int:
    plan, worlds = result._runner.plan, result._runner.worlds
    most = _MOST_POINTS // (plan.steps_a_hold * plan.fleet)
    if worlds and worlds.moves:
        most = min(most, _MOST_POINTS * _OBSTACLES_A_POINT // worlds.track_shape(0)[1])
    return min(plan.holds, max(most, 1))


def _scene(result: Findings) -> figures.Scene:
    runner = result._runner.varied(holds=_shown_holds(result))
    worst = result.worst[: 1 + np.count_nonzero(result.worst["outcome"][1:_SHOWN_WORST] != "safe")]["run"].tolist()
    spread = [index * result.runs // _SHOWN_RUNS for index in range(_SHOWN_RUNS)]
    runs = [replay(runner, run) for run in dict.fromkeys(worst + spread)]
    unfiltered = None if runner.plan.filter == "none" else replay(runner.varied(filter="none"), worst[0])
    return figures.Scene(Plane(runner), runs, unfiltered, runner.has_goal_test)


def _overview(result: Findings) -> Callable[[figures.Scene], Figure]:
    return partial(world_figure.worlds, result._runner) if result._runner.worlds else figures.trajectories


def picture(result: Findings, path: str | os.PathLike[str]) -> bytes:
    kind = picture_kind(path)
    return figures.render(_overview(result), _scene(result), kind)


def report(result: Findings) -> str:
    scene, runner = _scene(result), result._runner
    pictures = {
        name: base64.b64encode(figures.render(draw, scene, "svg")).decode()
        for name, draw in {"trajectories": _overview(result), "histories": figures.histories}.items()
    }
    page = environment().overlay(autoescape=True).get_template("sweep/report.html.j2")
    return page.render(
        result=result,
        runner=runner,
        kernels=runner.kernels,
        model=runner.model,
        edges=EdgeReport.of(runner.kernels.certificate),
        text=text,
        pictures=pictures,
        cut_at=_shown_holds(result) * runner.plan.period if _shown_holds(result) < runner.plan.holds else None,
        version=__version__,
    )
