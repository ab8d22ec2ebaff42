"""What a model allows for in its hardware, in the words that every output uses."""

from synth.model.plant import Plant

START_IF_INEXACT = (
    "Until the first output acts, any admissible input may, unless it drives a state towards a limit that it would "
    "reach within sample time + jitter + twice the delay"
)


def tolerances_in_words(model: Plant) -> list[str]:
    """Clauses. There is none if the model takes timing and data as exact."""
    clauses, obstacles = [], model.obstacles
    if model.jitter:
        clauses.append(f"two measurements are at most {float(model.longest_hold):.9g} s apart")
    if model.delay:
        clauses.append(f"u acts at most {float(model.delay):.9g} s after x is measured, in the order of the calls")
    if errors := [f"{float(e):.9g} in {x.name}" for x, e in zip(model.states, model.estimation, strict=True) if e]:
        clauses.append(f"x errs by at most {', '.join(errors)}")
    if obstacles and obstacles.age:
        clauses.append(f"the obstacles are sensed at most {float(obstacles.age):.9g} s before x")
    if obstacles and obstacles.range_error:
        clauses.append(f"the obstacles are given to within {float(obstacles.range_error):.9g}")
    return clauses
