"""Which kind of certificate a search makes: a stopping certificate, or polynomial barriers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

from synth.certificate import Certificate
from synth.describe import describe
from synth.equilibrium import central_regulator
from synth.errors import InputError, SynthesisError
from synth.methods.backups import proposed_backup
from synth.methods.limits import LimitSearch
from synth.methods.run import Run
from synth.methods.stopping import StoppingSynthesis
from synth.model import Model
from synth.model.settings import Settings, requires_stopping
from synth.representations import lift
from synth.sos.program import ProgramTooLarge
from synth.stopping.layout import Layout
from synth.stopping.report import backup_in_words
from synth.stopping.scene import NotServed, scene_of
from synth.stopping.vehicle import Vehicle, speed_name

# A stopping certificate that covers less of the safe set than this must compete with the slower search for barriers.
_AMPLE_COVERAGE = 0.6
# Whoever sets one of these wants polynomial barriers.
_BARRIER_SETTINGS = ("strategy", "barrier_degree", "witness_degree", "multiplier_degree", "barriers", "starts", "steps")


def search(model: Model, run: Run) -> None:
    """Leave the best proved certificate in the run, or raise `SynthesisError`."""
    if requires_stopping(model, run.settings):
        try:
            _stop(model, run, may_be_passive=True)
        except NotServed as reason:
            raise SynthesisError(f"no certificate was found. {reason}") from None
        return

    try:
        _search_either(model, run)
    except (SynthesisError, InputError):
        if not run.best:
            raise


def _search_either(model: Model, run: Run) -> None:
    barriers = cache(lambda: LimitSearch(model, run.settings))

    def try_stopping(meanwhile: Callable[[], None] = lambda: None) -> None:
        if _may_stop(run.settings):
            with suppress(NotServed, ProgramTooLarge):
                _stop(model, run, False, meanwhile)

    is_stopping_first = _may_stop(run.settings) and _suits_stopping(model, run.settings)
    if is_stopping_first:
        try_stopping(lambda: barriers().first_certificate(run))
    if run.best and run.best.stopping:
        if run.best.record["safe_coverage"] >= _AMPLE_COVERAGE:
            return
        run.report("trying whether polynomial barriers cover more", is_result=True)
    barriers().search(run, None if is_stopping_first else cache(try_stopping))


def _stop(model: Model, run: Run, may_be_passive: bool, meanwhile: Callable[[], None] = lambda: None) -> None:
    def accept(certificate: Certificate) -> None:
        if certificate.guarantees.passive and run.settings.recursively_feasible:
            raise NotServed(
                f"{model.source}: among moving obstacles, or with disturbances or errors that rule out rest, only "
                "passive safety can be proved. Leave out recursively_feasible."
            )
        run.accept(certificate)

    accept(StoppingSynthesis(model, run, accept, meanwhile).search(may_be_passive))


def _may_stop(settings: Settings) -> bool:
    is_tuned = settings.start is not None or settings.focus or any(getattr(settings, key) for key in _BARRIER_SETTINGS)
    is_excluded = settings.stopping is False or settings.method != "ldbb" or is_tuned or settings.open_edges
    return bool(settings.keep_limits) and not is_excluded


def _suits_stopping(model: Model, settings: Settings) -> bool:
    """Polynomials fit a closed room poorly, and need a barrier for each round obstacle. But braking cannot balance."""
    try:
        is_wanted = len(scene_of(model).balls) > 1 or settings.wants_closed
    except NotServed:
        return False
    return is_wanted and not ((regulator := central_regulator(lift(model))) and regulator.is_balancing)


def describe_stopping(model: Model, settings: Settings) -> str:
    """For `synth show`. The search may still give up a brake, and it chooses any rest intervals."""
    passive = bool(settings.rest_share or model.disturbances or (model.obstacles and model.obstacles.speed))
    layout = Layout(
        Vehicle(model, proposed_backup(model, settings.wants_closed, passive)), settings.wants_closed, passive
    )
    system, speeds = layout.vehicle.system, layout.vehicle.backup.speeds
    lines = ["Stopping certificate", f"  Backup: {backup_in_words(layout.vehicle)}"]
    for travel in layout.travels if set(layout.fenced_limits) <= set(layout.kept_edges) else ():
        names = ", ".join(speed_name(model, speeds[index]) for index in layout.speeds_of(travel)) or "none"
        lines.append(f"  Bound '{travel.name}': {len(travel.cone)} coordinates; speeds: {names}")
    return "\n\n".join([describe(replace(system, model=model)), "\n".join(lines)])
