import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import codegen
import synth

ROOT = Path(__file__).parents[2]
STATES = np.random.default_rng(0).uniform(-1, 1, (50, 2))
COPIES = {"pickle": lambda value: pickle.loads(pickle.dumps(value)), "deepcopy": copy.deepcopy, "copy": copy.copy}


@pytest.fixture(scope="module")
def kernels():
    return codegen.build(ROOT / "tests/export/cart.json", name="guard", precision="single")


@pytest.mark.parametrize("how", COPIES)
def test_a_copy_of_kernels_is_the_same_filter(kernels, how):
    other = COPIES[how](kernels)
    assert other is not kernels and (other.name, other.precision) == ("guard", "single")
    assert other.source.files == kernels.source.files
    np.testing.assert_array_equal(other.filter(STATES, [1.0]).u, kernels.filter(STATES, [1.0]).u)


@pytest.mark.parametrize("how", ["pickle", "deepcopy"])
def test_a_copy_of_a_certificate_has_the_same_content(kernels, how):
    other = COPIES[how](kernels.certificate)
    assert other.to_json() == kernels.certificate.to_json()
    assert other.barriers[0].polynomial == kernels.certificate.barriers[0].polynomial
    assert COPIES[how](synth.Interrupted(other)).certificate.digest == other.digest


@pytest.mark.parametrize("how", ["pickle", "deepcopy"])
@pytest.mark.parametrize("name", ["pendulum", "windy_drone", "cruise_control"])
def test_a_copy_of_a_model_has_the_same_equations(name, how):
    model = synth.load_model(ROOT / "examples" / f"{name}.toml")
    parts = attrgetter("tables", "states", "disturbances", "dynamics", "symbolic_dynamics", "keep")
    assert parts(COPIES[how](model)) == parts(model)


def test_an_unpickled_certificate_is_proved_again(kernels):
    certificate = kernels.certificate
    raised = replace(certificate.barriers[0], polynomial=certificate.barriers[0].polynomial + 1)
    packed = pickle.dumps(replace(certificate, barriers=(raised, *certificate.barriers[1:])))
    with pytest.raises(synth.ProofError, match="not proved"):
        pickle.loads(packed)


def test_all_three_reach_a_spawned_process_and_come_back(kernels):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(kernels.filter, STATES, [1.0]).result()
        certificate = pool.submit(attrgetter("certificate"), kernels).result()
        dynamics = pool.submit(attrgetter("dynamics"), kernels.model).result()
    np.testing.assert_array_equal(result.u, kernels.filter(STATES, [1.0]).u)
    assert (certificate.digest, dynamics) == (kernels.certificate.digest, kernels.model.dynamics)
