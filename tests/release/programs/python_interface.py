"""Uses every name that the release exports or documents. Run it beside joint.toml, joint.json and recursive.json."""

import os
from pathlib import Path
from unittest.mock import patch

import numpy as np
import sympy
from pytest import approx, raises

import codegen
import synth
import synth.errors
from codegen import FilterResult, Kernels, Status
from synth import Certificate, InputError, Interrupted, LiftguardError, MissingToolError, ProofError, SynthesisError

BUILT_IN = {f"{model}_{method}" for model in ("ct", "pm") for method in ("ldbb", "pwbb", "ldsb", "pwsb")}
RUN_COUNTS = (
    "runs certified_starts uncertified_starts safe violations reached left_domain unsafe_outside_domain "
    "unsafe_uncertified dipped_after_infeasible nan_runs"
)
STEP_COUNTS = (
    "filter_steps ok_steps infeasible_steps uncertified_steps out_of_domain_steps bad_input_steps interventions "
    "witness_steps faulty_holds"
)
METRICS = "intervention_cost goal_cost time_to_reach least_clearance least_barrier"


def use_names():
    exported = (
        "Certificate InputError Interrupted LiftguardError MissingToolError Model ProofError SynthesisError "
        "__version__ builtin_names load_certificate load_model resolve synthesize verify"
    )
    assert set(synth.__all__) >= set(exported.split())
    assert set(codegen.__all__) >= {"FilterResult", "Kernels", "Status", "build"}
    assert synth.__version__[0].isdigit()
    assert set(synth.builtin_names()) >= BUILT_IN | {"ct_closed"}
    errors = (SynthesisError, ProofError, InputError, MissingToolError)
    assert all(issubclass(error, LiftguardError) for error in errors)
    assert [error.exit_status for error in errors] == [1, 1, 2, 3]
    assert synth.errors.InputError is InputError and issubclass(InputError, ValueError)
    assert issubclass(Interrupted, KeyboardInterrupt)
    assert [Status.OK, Status.INFEASIBLE, Status.UNCERTIFIED, Status.OUT_OF_DOMAIN, Status.BAD_INPUT] == [0, 1, 2, 3, 4]


def use_models():
    c, s, v, a, b, k, wind = sympy.symbols("c s v a b k wind")
    model = synth.Model(
        name="ring",
        description="Every argument",
        parameters={k: 0.5},
        states={c: (-1, 1), s: (-1, 1), v: (-2, 2), "th": "angle"},
        inputs={a: (-1, 1), b: ("-pi/4", "pi/4")},
        disturbances={wind: (-0.1, 0.1)},
        dynamics=sympy.Matrix([-s * v, c * v, a - k * v + wind, b]),
        keep=[c >= -0.5, 1 - v],
        equalities=[sympy.Eq(c**2 + s**2, 1)],
        input_limits=[a + b <= 1.5],
        sample_time=0.02,
        gamma=10,
        synthesis={"start": "c", "focus": [{"weight": 0.5, "states": {"v": [0, 1]}, "where": ["c >= 0"]}]},
        controller={a: -v, b: "0"},
        scenario={"runs": 5},
    )
    assert (model.name, model.description) == ("ring", "Every argument")
    assert (float(model.sample_time), model.gamma) == (0.02, 10)
    assert [(x.name, x.is_angle) for x in model.states] == [("c", False), ("s", False), ("v", False), ("th", True)]
    assert [model.inputs[0].bounds, model.disturbances[0].bounds] == [(-1, 1), (-0.1, 0.1)]
    assert [len(part) for part in (model.dynamics, model.keep, model.equalities, model.parameters)] == [4, 2, 1, 1]
    assert synth.Model.from_tables(tables=model.tables, source="copy").tables == model.tables
    with raises(InputError):
        synth.Model(states={v: (-1, 1)}, inputs={a: (-1, 1)}, dynamics={v: a**2}, keep=[v], sample_time=0.1)


def use_synthesis():
    model, lines, proved = synth.load_model(path=Path("joint.toml")), [], []
    certificate = synth.synthesize(
        model=model,
        method="ldbb",
        seed=1,
        time_limit=60,
        closed=False,
        recursively_feasible=False,
        barrier_degree=2,
        witness_degree=2,
        multiplier_degree=2,
        barriers="together",
        starts=1,
        steps=25,
        strategy="ascent",
        solver="structured",
        sectors=4,
        samples=100,
        levels=1,
        max_barriers=4,
        progress=lambda text, is_result: lines.append(text),
        checkpoint=proved.append,
    )
    assert isinstance(certificate, Certificate) and 0 < certificate.coverage <= 1
    assert lines and isinstance(proved[-1], Certificate)
    assert certificate.settings["seed"] == 1
    assert set(certificate.record) >= {"coverage", "safe_coverage", "seconds", "history"}
    certificate.save(path="new.json")
    assert synth.load_certificate(path="new.json").digest == certificate.digest

    def interrupt(_):
        raise KeyboardInterrupt

    with raises(Interrupted) as caught:
        synth.synthesize(model, "ldbb", checkpoint=interrupt)
    assert synth.verify(caught.value.certificate).margins
    with raises(SynthesisError):
        synth.synthesize(model, time_limit=1e-9)


def use_certificates():
    certificate = synth.resolve(target="recursive.json", method="ldbb", resynthesize=False)
    assert (certificate.name, certificate.method, certificate.is_bank) == ("recursive_ldbb", "ldbb", False)
    claims = certificate.guarantees
    assert claims.closed and claims.recursively_feasible and claims.robust
    assert claims.longest_sample_time >= certificate.model.sample_time
    assert min(synth.verify(certificate=certificate).margins.values()) > 0
    assert synth.resolve(certificate).digest == certificate.digest
    assert '"history"' in certificate.to_json() and '"history"' not in certificate.to_json(timings=False)
    Path("edited.json").write_text(certificate.to_json().replace("0.02", "0.01"))
    with raises(ProofError):
        synth.load_certificate("edited.json")
    with raises(InputError):
        synth.resolve("absent.json")


def use_kernels():
    kernels = codegen.build(
        target="joint.json", out="export", name="cart_ldbb", method="ldbb", precision="double", resynthesize=False
    )
    assert isinstance(kernels, Kernels) and Path("export/cart_ldbb.c").is_file()
    assert isinstance(kernels.model, synth.Model) and isinstance(kernels.certificate, Certificate)
    assert (kernels.name, kernels.precision, kernels.nx, kernels.nu) == ("cart_ldbb", "double", 2, 1)
    assert (kernels.sample_time, kernels.gamma) == (0.02, 40)

    x, u = [0.0, 0.25], [0.5]
    batch = np.asfortranarray([x, x, x], dtype=np.float32)
    for kernel, rest, shape in (
        (kernels.barrier, {}, ()),
        (kernels.gradient, {}, (2,)),
        (kernels.bddot, {"u": u}, ()),
        (kernels.eta, {}, ()),
        (kernels.rk4, {"u": u, "dt": 0.01}, (2,)),
    ):
        one, many = kernel(x, *rest.values()), kernel(x=batch, **rest, threads=2)
        assert (np.shape(one), many.shape, many.dtype) == (shape, (3, *shape), np.float64)
        assert (many == one).all()
    assert kernels.eta([10, 0]) == np.inf

    result = kernels.filter(np.array(x), np.array(u))
    assert isinstance(result, FilterResult) and result.status is Status.OK
    assert result.u.tolist() == u and not result.intervened and not result.used_witness
    assert result.barrier == kernels.barrier(x) and 0 <= result.eta < np.inf
    safe_u, status, barrier, eta, intervened, used_witness = kernels.filter(x=x, u_nom=[[0.5], [7]], threads=1)
    assert safe_u == approx(np.array([[0.5], [1]])) and status.tolist() == [Status.OK] * 2
    assert barrier.shape == eta.shape == used_witness.shape == (2,) and intervened.tolist() == [False, True]
    with raises(InputError):
        kernels.barrier([0, 0, 0])
    return kernels


def use_sweep_results(kernels):
    calls = []
    result = kernels.sweep(keep_runs=True, progress=lambda done, total: calls.append((done, total)))
    assert calls[-1] == (8, 8)
    assert (result.verdict, result.runs, result.safe, result.reached, result.violations) == ("safe", 8, 8, 8, 0)
    assert result.violation_rate_bound == approx(1 - 0.05 ** (1 / 8)) and result.seconds > 0
    data = result.to_dict()
    for key in f"{RUN_COUNTS} {STEP_COUNTS} verdict violation_rate_bound seconds".split():
        assert data[key] == getattr(result, key), key
    for name in METRICS.split():
        metric = result.metrics[name]
        assert metric.count == 8 and metric.least <= metric.lower <= metric.median <= metric.upper <= metric.most
        assert (data["metrics"][name]["median"], result.per_run[name].max()) == (metric.median, metric.most)
    assert result.per_run["outcome"].tolist() == ["safe"] * 8 and result.per_run["start"].shape == (8, 2)
    assert "safe" in str(result).lower()

    run = result.replay(run=result.worst["run"][0])
    points = len(run.time)
    assert (run.run, run.outcome, run.reached, run.goal.tolist()) == (result.worst["run"][0], "safe", True, [0])
    assert run.states.shape == (points, 2) and run.barrier.shape == run.clearance.shape == (points,)
    assert run.u_nom.shape == run.u.shape == (points - 1, 1) and run.disturbances.shape == (points - 1, 0)
    assert run.status.tolist() == [Status.OK] * (points - 1)
    run.save_csv(path="run.csv")
    assert Path("run.csv").read_text() == run.to_csv()

    # The command line's program saves the report and the picture, through save_report and save_picture.
    assert callable(result.save_report) and callable(result.save_picture)
    result.save_csv(path="runs.csv")
    assert kernels.sweep(starts="runs.csv").reached == 8


def use_sweep_options(kernels):
    for starts in ("scenario", "random", "boundary", "mixed", np.zeros((2, 2))):
        result = kernels.sweep(runs=4, starts=starts, seed=3, steps=1, threads=2, scheduler=None, vector=True)
        assert result.certified_starts == 4
    assert kernels.sweep(runs=4, hostile=True, steps=5).runs == 4
    assert kernels.sweep(filter="lambda", duration=0.1, vector=False).filter_steps == 8 * 5
    for noise, mismatch in ((0.001, 0.1), ({"p": 0.001}, {"drag": 0.1})):
        assert kernels.sweep(noise=noise, mismatch=mismatch, steps=5).to_dict()["outside_guarantee"]

    def ram(x, goal, time):
        assert goal.shape == (len(x), 1) and time >= 0
        return 1 - x[:, 1:] / 0.9

    assert kernels.sweep(controller=ram, filter="none", duration=3).verdict == "violated"
    result = kernels.sweep(controller=lambda x: 0.5 - x[:, 1:], starts=[[0.5, 0.0]], filter="gamma", duration=3)
    assert result.violations == 0 and result.interventions > 0


def use_missing_compiler():
    with patch.dict(os.environ, CC="no-such-compiler"), raises(MissingToolError):
        codegen.build("joint.json")


use_names()
use_models()
use_synthesis()
use_certificates()
cart = use_kernels()
use_sweep_results(cart)
use_sweep_options(cart)
use_missing_compiler()
print("finished")
