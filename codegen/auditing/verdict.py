"""Did the system that a log recorded stay within what its model declares?"""

import os
from collections.abc import Iterator, Mapping

import numpy as np

from codegen.auditing.conditions import Conditions, Finding, worst
from codegen.auditing.evidence import Evidence
from codegen.auditing.log import Log, read_log
from codegen.auditing.replay import Replay
from codegen.auditing.result import Audit
from codegen.auditing.suggestion import Changes, as_toml, longer_hold, wider_bounds
from synth.errors import InputError
from synth.model import Model
from synth.resolution import TargetLike, task_for

_BREACHES = {"mismatch", "domain", "input", "long_hold"}  # the other findings only leave the question open
_NOTICEABLE = 0.05  # of a state's typical rate: a log must show such a mismatch, unless more is declared
_ADVICE = {
    "mismatch": "If the log is noisy, state its errors with --error. Check its units, and that each row's input is "
    "the one applied from that row on.",
    "long_hold": "If the controller ran more often than the log has rows, log every call.",
    "gap": "Times must be in the unit of sample_time. If only the recording paused, add --allow-gaps.",
    "input": "Log the inputs as they were applied, after the filter and any saturation.",
    "coarse": "Log more digits or a longer run, or state smaller errors with --error.",
}
_PASTE = (
    "Put these lines into the model file, each in place of any with the same key, and build it again. "
    "Bounds have a tenth to spare; add what your system may meet beyond this log."
)


def audit(
    target: TargetLike,
    log: str | os.PathLike[str],
    *,
    errors: Mapping[str, float] | None = None,
    time: str | None = None,
    allow_gaps: bool = False,
) -> Audit:
    """Replay the CSV file `log` under the target's model. Nothing is synthesised.

    `errors` gives the largest error of columns by name, in place of their rounding. `time` names the time's column.
    """
    if not isinstance(log, str | os.PathLike):
        raise InputError(f"a log is the path of a CSV file, not {type(log).__name__}.")
    model = task_for(target).model
    with np.errstate(all="ignore"):  # a log can hold anything, and what is not finite is reported
        return _audit(model, read_log(log, model, time, {} if errors is None else errors), allow_gaps)


def _audit(model: Model, log: Log, allow_gaps: bool) -> Audit:
    conditions = Conditions(model, log)
    replay = Replay(model, log, conditions.replayable)
    lost = np.setdiff1d(conditions.replayable, replay.first)
    steps, what = np.diff(log.time)[lost], "An interval is not replayed, as the model is too stiff or undefined there"
    findings = [*conditions.findings, *worst("stiff", "", what, log.lines[lost], steps, steps)]
    disturbances, resolution = {}, {}
    if replay.stretches:
        evidence = Evidence(replay.stretches)
        findings = [*_mismatches(model, log, replay), *findings, *_too_coarse(model, log, replay, evidence)]
        disturbances = evidence.disturbances()
        sizes = zip(np.median(log.state_errors[replay.first], axis=0), evidence.brief, evidence.lasting, strict=True)
        for x, size in zip(model.states, sizes, strict=True):
            resolution[x.name] = dict(zip(("error", "brief", "lasting"), map(float, size), strict=True))
    kinds = {finding.kind for finding in findings} - ({"gap"} if allow_gaps else set())
    verdict = "outside" if kinds & _BREACHES else "inconclusive" if kinds or not replay.stretches else "within"
    advice = [text for kind, text in _ADVICE.items() if kind in kinds]
    changes: Changes = {}
    if "mismatch" in kinds:
        try:
            changes = wider_bounds(model, log, replay.first)
        except InputError as error:
            advice.append(f"Correct the dynamics, as no bounds can be suggested: {error}")
    for finding in findings:
        if finding.kind == "long_hold":
            changes |= longer_hold(model, finding.value)
    advice += [_PASTE] if changes else []
    return Audit(
        model=model.name,
        verdict=verdict,
        intervals=conditions.intervals,
        replayed=len(replay.first),
        findings=tuple(findings),
        disturbances=disturbances,
        resolution=resolution,
        suggestion=as_toml(changes),
        advice=tuple(advice),
    )


def _mismatches(model: Model, log: Log, replay: Replay) -> Iterator[Finding]:
    for x, added, reach in zip(model.states, replay.fit().added.T, replay.motion.reach.sum(axis=0), strict=True):
        why = "by more than its disturbances allow" if reach else "and no declared disturbance acts on it"
        what = f"The rate of {x.name} differs from the model's, {why}"
        yield from worst("mismatch", x.name, what, log.lines[replay.first], np.abs(added), added)


def _too_coarse(model: Model, log: Log, replay: Replay, evidence: Evidence) -> Iterator[Finding]:
    needed = np.maximum(replay.motion.reach.sum(axis=0), _NOTICEABLE * replay.motion.scale)
    for x, hidden, limit in zip(model.states, evidence.lasting, needed, strict=True):
        if hidden > limit:
            text = f"The log's errors could hide a lasting mismatch of {hidden:.2g} in the rate of {x.name}."
            yield Finding("coarse", x.name, len(replay.first), int(log.lines[replay.first[0]]), float(hidden), text)
