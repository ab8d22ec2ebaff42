"""The search for a stopping certificate: a backup whose conditions hold, and then a bound on each travel."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction

from synth.certificate import Certificate, Proof, SumOfSquares
from synth.errors import SynthesisError
from synth.methods.backups import proposed_backup, with_speed
from synth.methods.run import Run
from synth.methods.travel_bounds import BoundSearch, prove_each
from synth.model import Model
from synth.model.ranges import round_outward
from synth.model.settings import MOST_REST
from synth.proof.check import verify
from synth.proof.conditions import constant_term
from synth.representations.polynomials import fraction
from synth.sos.backends import Solver
from synth.stopping.claims import MAX_SPEEDS, MAX_SPEEDS_A_BOUND, brakes_interfere, guarantees_of
from synth.stopping.conditions import speed_conditions
from synth.stopping.data import Backup, Bound, Stopping
from synth.stopping.late_brakes import push
from synth.stopping.layout import Layout
from synth.stopping.scene import NotServed, scene_of
from synth.stopping.vehicle import Vehicle, speed_name

_REST_SHARE = 0.02  # of a speed's range, unless the disturbances need more
_REST_GROWTH = 1.25
# A speed takes very long to enter an interval that is only just wide enough to hold it.
_REST_SPARE = 1.6
_MOST_LATE_REST = 0.9  # of a speed's range
_STALE_SPARE = 1.25  # a late brake barely slows a speed that is only as large as its staleness
# A lean is this many times the speed at which errors and pushes make a robot creep, within a share of the range left.
_LEAN_SPARE, _MOST_LEAN = Fraction(3, 2), Fraction(1, 4)
_RANGE_SHARES = [Fraction(percent, 100) for percent in (99, 98, 96, 93, 90, 85, 80, 70)]
_QUICK_WORK, _SLOW_WORK = 2e7, 2e8  # of one rough bound; and of all the best ones, past which they take many seconds
_DIGITS = 3  # of a rest speed, which people read


class StoppingSynthesis:
    def __init__(
        self,
        model: Model,
        run: Run,
        offer: Callable[[Certificate], None] = lambda _: None,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Where bounds are slow to find, `offer` first gets a certificate with rough ones, or `meanwhile` is called."""
        self.model, self.run, self.settings = model, run, run.settings
        self.offer, self.meanwhile = offer, meanwhile
        self.solver = Solver(self.settings.solver)
        self.remarks: list[str] = []  # on the backup, for when a bound is not found

    def search(self, may_be_passive: bool = True) -> Certificate:
        """A proved certificate, or `NotServed` with the reason."""
        scene_of(self.model)
        obstacles = self.model.obstacles
        if self.settings.rest_share or (obstacles and obstacles.speed):
            return self._certificate(passive=True)
        if any(self.model.estimation) and self._brakes_on_an_estimate():
            if not may_be_passive:
                raise NotServed(f"{self.model.source}: a brake cannot bring to rest a speed whose estimate errs.")
            self.run.report("a speed's error rules out rest, so only passive safety can be proved", is_result=True)
            return self._certificate(passive=True)
        try:
            return self._certificate(passive=False)
        except NotServed:
            if not (self.model.disturbances and may_be_passive):
                raise
        self.run.report("the disturbances rule out rest, so only passive safety can be proved", is_result=True)
        return self._certificate(passive=True)

    def _brakes_on_an_estimate(self) -> bool:
        backup = proposed_backup(self.model, self.settings.wants_closed, passive=bool(self.model.disturbances))
        vehicle = Vehicle(self.model, backup)
        return any(speed.brakes and vehicle.speed_error(index) for index, speed in enumerate(backup.speeds))

    def _layout(self, backup: Backup, passive: bool) -> Layout:
        return Layout(Vehicle(self.model, backup), self.settings.wants_closed, passive)

    def _certificate(self, passive: bool) -> Certificate:
        self.run.report("choosing the backup")
        backup = proposed_backup(self.model, self.settings.wants_closed, passive)
        backup = self._narrowed(backup, passive)
        if Vehicle(self.model, backup).is_late:
            backup = self._with_leans(backup, passive)
        layout, proof = self._proved_backup(backup, passive)
        self._check_served(layout)
        searches = [BoundSearch(layout, travel, self.run) for travel in layout.travels]
        quick: dict[str, tuple[Bound, Proof]] = {}
        if sum(search.work(search.degrees()[0]) for search in searches) > _SLOW_WORK:
            for search in searches:
                if not (found := search.search(search.degrees(_QUICK_WORK)[:1])):
                    self.meanwhile()
                    searches = [search, *(s for s in searches if s is not search)]  # the likeliest to fail comes first
                    break
                quick[search.travel.name] = found
            else:
                self.offer(_assembled(layout, proof, quick))
        best = {search.travel.name: self._bound(search, quick.get(search.travel.name)) for search in searches}
        return _assembled(layout, proof, {travel.name: best[travel.name] for travel in layout.travels})

    def _narrowed(self, backup: Backup, passive: bool) -> Backup:
        """A disturbance can carry a speed past the sum that it follows. That sum then needs a narrower range."""
        best, unkept = backup, len(self._layout(backup, passive).fenced_limits)
        for share in _RANGE_SHARES if unkept and not all(speed.is_state for speed in backup.speeds) else ():
            speeds = (s if s.is_state else replace(s, low=s.low * share, high=s.high * share) for s in backup.speeds)
            trial = replace(backup, speeds=tuple(speeds))
            fits = all(brake.knee <= s.top(sign) for s in trial.speeds for sign, brake in s.brakes.items())
            if fits and (count := len(self._layout(trial, passive).fenced_limits)) < unkept:
                best, unkept = trial, count
            if not unkept:
                break
        return best

    def _with_leans(self, backup: Backup, passive: bool) -> Backup:
        """For late brakes. They need room, and if their speed is an estimate, on both sides of zero."""
        vehicle = Vehicle(self.model, backup)
        for index, speed in ((index, speed) for index, speed in enumerate(backup.speeds) if speed.brakes):
            stale, signs = vehicle.staleness(index), (-1, 1) if vehicle.speed_error(index) else speed.signs
            top = min(vehicle.edge((index, sign)) for sign in signs)
            spare = top * Fraction(str(_MOST_LATE_REST)) - stale
            if spare <= 0:
                raise NotServed(
                    f"{self.model.source}: a brake can be wrong about {speed_name(self.model, speed)} by "
                    f"{float(stale):.3g}: its error, plus its largest change in sample_time + jitter + delay. That "
                    f"could carry it out of its range. Let the range reach {float(stale) / _MOST_LATE_REST * 1.1:.2g} "
                    "on both sides of 0, or lower those times or the limits of the input."
                )
            if passive and len(speed.signs) == 2 and (creep := _creep(vehicle, index)):
                lean = round_outward((0, float(min(_LEAN_SPARE * creep, _MOST_LEAN * spare))), _DIGITS)[1]
                backup = with_speed(backup, index, replace(speed, lean=lean))
        return backup

    def _proved_backup(self, backup: Backup, passive: bool) -> tuple[Layout, dict[str, Mapping[str, SumOfSquares]]]:
        """Widen a rest interval, or else give up a brake, until the conditions on each speed hold."""
        where, least = self.model.source, self.settings.rest_share or _REST_SHARE
        if len(backup.speeds) > MAX_SPEEDS or brakes_interfere(Vehicle(self.model, backup)):
            raise NotServed(
                f"{where}: a backup may have up to {MAX_SPEEDS} speeds, and no brake may act on another braked speed. "
                "Reduce the model, or give each braked speed its own inputs under [backup]."
            )
        self.remarks, most = [], _most_rest(Vehicle(self.model, backup))
        for index in range(len(backup.speeds)) if passive else ():
            backup = _with_rest(self.model, backup, index, least)
        # The rest interval of a speed without a brake depends on those of the others, so it comes after them.
        pending = sorted(range(len(backup.speeds)), key=lambda index: not backup.speeds[index].brakes)
        share = least
        while pending:
            layout, speed = self._layout(backup, passive), backup.speeds[pending[0]]
            multipliers, failed = prove_each(layout, speed_conditions(layout, pending[0]), self.solver)
            if failed is None:
                if share > least:
                    backup = _with_rest(self.model, backup, pending[0], share * _REST_SPARE)
                pending, share = pending[1:], least
            elif passive and share * _REST_GROWTH <= most:
                backup = _with_rest(self.model, backup, pending[0], share := share * _REST_GROWTH)
            elif not (speed.is_state or self.model.backup):
                raise NotServed(
                    f"{where}: {speed_name(self.model, speed)}, the speed that a lag leads to, is driven by more than "
                    f"its input, and fails the condition '{failed}'. Take the whole acceleration, with any drag, as "
                    "the state that lags its command. Cover what that leaves out with a disturbance."
                )
            elif speed.brakes and not self.model.backup:
                self.remarks.append(f"No brake on {speed_name(self.model, speed)} could be shown to meet '{failed}'.")
                backup, share = with_speed(backup, pending[0], replace(speed, brakes={}, lean=Fraction(0))), least
                backup = _with_rest(self.model, backup, pending[0], least) if passive else backup
            else:
                raise NotServed(f"{where}: the backup fails the condition '{failed}'. {self._advice(passive)}")
        layout = self._layout(backup, passive)
        proof: dict[str, Mapping[str, SumOfSquares]] = {}
        for index in range(len(backup.speeds)):  # a later change may have altered an earlier speed's conditions
            multipliers, failed = prove_each(layout, speed_conditions(layout, index), self.solver)
            if failed:
                raise NotServed(f"{where}: the backup fails the condition '{failed}'. {self._advice(passive)}")
            proof |= multipliers
        return layout, proof

    def _advice(self, passive: bool) -> str:
        if self.model.backup and not self.model.is_state_exact:
            remedy = (
                "Change [backup]: with a delay or an error, it must take less than half off a small speed in "
                "sample_time + jitter + delay. About three tenths is best."
            )
        elif self.model.backup:
            remedy = "Change [backup]: it must slow each speed, but not carry it through zero within one hold."
        elif passive:
            remedy = (
                "The inputs must outweigh the disturbances, and a speed's range must leave room on both sides of 0."
            )
        else:
            remedy = (
                "Take as the input an acceleration, or a command that it follows with a lag. If one speed pushes "
                "another, as in a boat, try rest_share = 0.05 under [synthesis], which asks only for passive safety."
            )
        return " ".join([*self.remarks, remedy])

    def _check_served(self, layout: Layout) -> None:
        where = self.model.source
        unkept = [edge for edge in layout.fenced_limits if layout.passive or edge not in layout.kept_edges]
        if unkept:
            raise NotServed(
                f"{where}: the backup cannot be shown to keep the limit {unkept[0]}. Widen that range, or give a "
                f"[backup] that brakes its state. {' '.join(self.remarks)}".strip()
            )
        for travel in layout.travels:
            if len(layout.speeds_of(travel)) > MAX_SPEEDS_A_BOUND:
                raise NotServed(
                    f"{where}: the travel '{travel.name}' depends on {len(layout.speeds_of(travel))} speeds, past the "
                    f"limit of {MAX_SPEEDS_A_BOUND}. Use a reduced model, such as one with commanded accelerations."
                )

    def _bound(self, search: BoundSearch, quick: tuple[Bound, Proof] | None) -> tuple[Bound, Proof]:
        layout, travel = search.layout, search.travel
        degrees = [degree for degree in search.degrees() if not quick or degree > search.degrees(_QUICK_WORK)[0]]
        if found := search.search(degrees) or quick:
            return found
        if self.run.seconds_left <= 0:
            raise SynthesisError(f"no certificate was found for {self.model.source}. Raise the time limit.")
        speeds = [layout.vehicle.backup.speeds[index] for index in layout.speeds_of(travel)]
        coasting = ", ".join(speed_name(self.model, speed) for speed in speeds if not speed.brakes)
        cause = f"Nothing brakes {coasting} directly, so drag or a lag must make that die away. " if coasting else ""
        raise NotServed(
            f"{self.model.source}: no bound was found on the travel '{travel.name}' under the backup. "
            f"{cause}{self._advice(layout.passive)}"
        )


def _assembled(layout: Layout, proof: Proof, bounds: Mapping[str, tuple[Bound, Proof]]) -> Certificate:
    for _, multipliers in bounds.values():
        proof = {**proof, **multipliers}
    stopping = Stopping(layout.vehicle.backup, {name: bound for name, (bound, _) in bounds.items()})
    system, guarantees = layout.vehicle.system, guarantees_of(layout)
    certificate = Certificate("ldbb", system, (), Fraction(0), guarantees, proof, stopping=stopping)
    verify(certificate)
    return certificate


def _creep(vehicle: Vehicle, index: int) -> Fraction:
    """About the largest speed at which a brake can settle."""
    speed, creeps = vehicle.backup.speeds[index], []
    for sign, brake in speed.brakes.items():
        rates = (vehicle.braking_rate(vehicle.speed(index), piece, (index, sign)) for piece in vehicle.system.pieces)
        grip = min(abs(fraction(constant_term(rate))) for rate in rates)
        creeps.append(push(vehicle, (index, sign)) * brake.knee / grip if grip else Fraction(0))
    return vehicle.speed_error(index) + max(creeps)


def _most_rest(vehicle: Vehicle) -> float:
    return _MOST_LATE_REST if vehicle.is_late else MOST_REST


def _with_rest(model: Model, backup: Backup, index: int, share: float) -> Backup:
    vehicle, speed = Vehicle(model, backup), backup.speeds[index]
    tops = [speed.top(sign) for sign in speed.signs]
    wanted = share * float(max(tops)) + _STALE_SPARE * float(vehicle.staleness(index))
    most = _most_rest(vehicle) * float(min(tops))
    return with_speed(backup, index, replace(speed, rest=round_outward((0, min(wanted, most)), _DIGITS)[1]))
