"""A sweep as one HTML page."""

import base64
import os

import numpy as np

from codegen.emit.render import environment
from codegen.sweep.inputs.plan import picture_kind
from codegen.sweep.reporting import figures, text
from codegen.sweep.reporting.findings import Findings
from codegen.sweep.reporting.plane import Plane
from codegen.sweep.reporting.trajectory import replay
from synth.edge_report import EdgeReport
from synth.version import __version__

_SHOWN_RUNS = 24
_SHOWN_WORST = 3
_MOST_POINTS = 100_000  # of one run in a picture


def _shown_holds(result: Findings) -> int:
    plan = result._runner.plan
    return min(plan.holds, _MOST_POINTS // plan.steps_a_hold)


def _scene(result: Findings) -> figures.Scene:
    runner = result._runner.varied(holds=_shown_holds(result))
    worst = result.worst[: 1 + np.count_nonzero(result.worst["outcome"][1:_SHOWN_WORST] != "safe")]["run"].tolist()
    spread = [index * result.runs // _SHOWN_RUNS for index in range(_SHOWN_RUNS)]
    runs = [replay(runner, run) for run in dict.fromkeys(worst + spread)]
    unfiltered = None if runner.plan.filter == "none" else replay(runner.varied(filter="none"), worst[0])
    return figures.Scene(Plane(runner), runs, unfiltered, runner.has_goal_test)


def picture(result: Findings, path: str | os.PathLike[str]) -> bytes:
    kind = picture_kind(path)
    return figures.render(figures.trajectories, _scene(result), kind)


def report(result: Findings) -> str:
    scene, runner = _scene(result), result._runner
    pictures = {
        draw.__name__: base64.b64encode(figures.render(draw, scene, "svg")).decode()
        for draw in (figures.trajectories, figures.histories)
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
        cut_at=_shown_holds(result) * runner.kernels.sample_time if _shown_holds(result) < runner.plan.holds else None,
        version=__version__,
    )
