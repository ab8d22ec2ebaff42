"""Record what the release computes from each stored certificate. See stored/README.md."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import codegen
import synth
from codegen import Status

STORED = Path(__file__).parent / "stored"
EXPORTS = (("joint", "double"), ("joint", "single"), ("recursive", "double"))
CANDIDATES, ROWS_OF_A_KIND = 50_000, 4


def chosen_points(kernels):
    """States in the domain and admissible commands: some that pass, some that are corrected, some uncertified."""
    model, random = kernels.model, np.random.default_rng(0)
    x = random.uniform(*np.array([state.bounds for state in model.states]).T, (CANDIDATES, kernels.nx))
    if model.equalities:  # the only one is the unit circle
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    low, high = np.array([u.bounds for u in model.inputs]).T
    u_nom = (low + high) / 2 + (high - low) / 2 * random.uniform(-0.7, 0.7, (CANDIDATES, kernels.nu))
    result = kernels.filter(x, u_nom)
    is_ok, change = result.status == Status.OK, np.abs(result.u - u_nom).max(axis=1)
    # A correction that nearly saturates is nearly INFEASIBLE, and a sound change of margin could tip it.
    has_room = (np.minimum(result.u - low, high - result.u) > 0.1).all(axis=1)
    kinds = (is_ok & (change == 0), is_ok & (change > 0.1) & has_room, result.barrier < -1e-3)
    rows = np.concatenate([np.flatnonzero(kind)[:ROWS_OF_A_KIND] for kind in kinds])
    return zip(x[rows], u_nom[rows], strict=True)


def values_at(kernels, x, u_nom):
    result = kernels.filter(x, u_nom)
    return {
        "x": x.tolist(),
        "u_nom": u_nom.tolist(),
        "barrier": kernels.barrier(x),
        "gradient": kernels.gradient(x).tolist(),
        "bddot": kernels.bddot(x, u_nom),
        "rk4": kernels.rk4(x, u_nom, kernels.sample_time).tolist(),
        "status": int(result.status),
        "u": result.u.tolist() if result.status == Status.OK else None,
    }


def record_values(path):
    kernels = codegen.build(path, name="unit")
    record = {
        "sha256": kernels.certificate.digest,
        "conditions": list(synth.verify(kernels.certificate).margins),
        "points": [values_at(kernels, x, u_nom) for x, u_nom in chosen_points(kernels)],
    }
    (STORED / "values").mkdir(exist_ok=True)
    (STORED / "values" / path.name).write_text(json.dumps(record).replace('{"x"', '\n{"x"') + "\n")


def record_export(case, precision):
    kept = STORED / "exports" / f"{case}-{precision}"
    kept.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        codegen.build(STORED / f"{case}.json", out=folder, name="unit", precision=precision)
        for name in ("unit.h", ".liftguard.json"):
            shutil.copy(Path(folder, name), kept)


if __name__ == "__main__":
    for certificate in sorted(STORED.glob("*.json")):
        record_values(certificate)
    for export in EXPORTS:
        record_export(*export)
