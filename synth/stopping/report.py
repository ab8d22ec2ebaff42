"""What a stopping certificate does and guarantees, in the words that every output uses."""

import math
from dataclasses import dataclass

from synth.certificate_data import CertificateData
from synth.stopping.region import Region
from synth.stopping.vehicle import Vehicle, speed_name


@dataclass(frozen=True)
class StoppingReport:
    backup: str
    position: list[str]  # empty unless obstacles are given at run time
    robot_radius: float
    obstacle_speed: float
    rest: dict[str, float] | None  # with passive safety, the size up to which each speed counts as at rest
    rest_speed: float  # of the position, at most, while at rest
    creep: float = math.inf  # its mean over a long time, at most

    @classmethod
    def of(cls, certificate: CertificateData) -> "StoppingReport":
        region, model, obstacles = Region(certificate), certificate.model, certificate.model.obstacles
        vehicle = region.layout.vehicle
        rest = {speed_name(model, speed): float(speed.rest) for speed in vehicle.backup.speeds}
        return cls(
            backup=backup_in_words(vehicle),
            position=[model.states[state].name for state in obstacles.position] if obstacles else [],
            robot_radius=float(obstacles.robot_radius) if obstacles else 0.0,
            obstacle_speed=float(obstacles.speed) if obstacles else 0.0,
            rest=rest if certificate.guarantees.passive else None,
            rest_speed=region.rest_speed,
            creep=region.creep,
        )

    @property
    def guarantee(self) -> str:
        if self.rest is None:
            return "from a certified state, every limit is kept and nothing is touched, for all time"
        conditions = " and ".join(["under the backup", *(f"|{name}| <= {size:g}" for name, size in self.rest.items())])
        creep = f", where it creeps at up to {self.rest_speed:.3g}" if self.rest_speed else ""
        creep += f", and at {self.creep:.3g} in the long run" if self.creep < self.rest_speed else ""
        return (
            "PASSIVE SAFETY: every limit of the dynamics is kept, and the robot touches nothing while it moves. It can "
            f"be touched, or drift past a constraint or a position's edge, at rest: {conditions}{creep}"
        )

    @property
    def obstacles(self) -> str:
        motion = f"no faster than {self.obstacle_speed:g}" if self.obstacle_speed else "still"
        return f"any number in ({', '.join(self.position)}), {motion}; the robot's radius is {self.robot_radius:g}"


def backup_in_words(vehicle: Vehicle) -> str:
    model, backup, inputs = vehicle.model, vehicle.backup, vehicle.system.inputs
    resting = (u.center + u.scale * w for u, w in zip(inputs, backup.resting_input, strict=True))
    parts = [
        "rests at " + ", ".join(f"{u.name} = {float(value):.6g}" for u, value in zip(inputs, resting, strict=True))
    ]
    for speed in backup.speeds:
        name, brakes = speed_name(model, speed), speed.brakes.values()
        used = ", ".join(u.name for j, u in enumerate(inputs) if any(brake.change[j] for brake in brakes))
        knee = float(max((brake.knee for brake in brakes), default=0))
        lean = f", and may aim {float(speed.lean):g} off zero to back away" if speed.lean else ""
        parts.append(f"brakes {name} with {used}, fully above {knee:.4g}{lean}" if brakes else f"lets {name} die away")
    return "; ".join(parts)
