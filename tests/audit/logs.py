"""Logs of known plants under known disturbances, integrated by SciPy. No rate here comes from a model."""

import tomllib

import numpy as np
from scipy.integrate import solve_ivp

from synth import Model

STEP = 0.05


def cart(v="push + wind", **tables):
    """By default with a wind of up to 0.2."""
    base = {
        "name": "cart",
        "states": {"p": [-20, 20], "v": [-3, 3]},
        "inputs": {"push": [-1, 1]},
        "disturbances": {"wind": [-0.2, 0.2]} if "wind" in v else {},
        "dynamics": {"p": "v", "v": v},
        "safety": {"keep": ["p <= 10"]},
        "filter": {"sample_time": STEP},
    }
    return Model.from_tables({title: table for title, table in (base | tables).items() if table})


def record(rates, start=(0, 0.5), inputs=1, steps=(STEP,) * 40, seed=0, switches=1):
    """Rows of time, state and input. `rates(x, u, s)` gets an `s` of -1 or 1, which flips at random moments."""
    rng = np.random.default_rng(seed)
    time, x, rows = 0.0, np.array(start, float), []
    for step in steps:
        u, side = rng.uniform(-1, 1, inputs), rng.choice([-1, 1])
        rows.append([time, *x, *u])
        moments = [0, *np.sort(rng.uniform(0, step, rng.integers(switches + 1))), step]
        for length in np.diff(moments):
            side = -side
            solved = solve_ivp(
                lambda _, x, *rest: rates(x, *rest), (0, length), x, args=(u, side), rtol=1e-12, atol=1e-13
            )
            x = solved.y[:, -1]
        time += step
    return np.array([*rows, [time, *x, *u]])


def windy(size, slip=0.0, **options):
    return record(lambda x, u, s: [x[1] + slip, u[0] + size * s], **options)


def save(folder, rows, header="time,p,v,push", fmt="%.17g"):
    np.savetxt(folder / "log.csv", rows, fmt, ",", header=header, comments="", encoding="utf-8")
    return folder / "log.csv"


def pasted(model, suggestion):
    new = {title: model.tables.get(title, {}) | table for title, table in tomllib.loads(suggestion).items()}
    return Model.from_tables(model.tables | new)


def found(result):
    return {(finding.kind, finding.name) for finding in result.findings}
