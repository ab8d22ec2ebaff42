from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from codegen import Status
from synth.errors import InputError
from tests.codegen import cases


def everything(kernels, x, u, **options):
    alone = [call(x, **options) for call in (kernels.barrier, kernels.gradient, kernels.eta)]
    return [
        *alone,
        kernels.bddot(x, u, **options),
        kernels.rk4(x, u, 0.01, **options),
        *kernels.filter(x, u, **options),
    ]


def assert_same(results, expected):
    for result, wanted in zip(results, expected, strict=True):
        np.testing.assert_array_equal(result, wanted, strict=True)


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


LAYOUTS = {
    "transposed": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "integer": lambda a: a.astype(np.int8),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "misaligned": misaligned,
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("rows", [slice(None), 3, slice(0)], ids=["batch", "one", "empty"])
def test_layout_and_dtype_do_not_matter(layout, rows):
    kernels, rng = cases.kernels("ct_ldbb"), np.random.default_rng(0)
    x, u = rng.integers(-1, 2, (5, 5)).astype(float)[rows], rng.integers(-2, 3, (5, 2)).astype(float)[rows]
    assert_same(everything(kernels, LAYOUTS[layout](x), LAYOUTS[layout](u)), everything(kernels, x, u))


@pytest.mark.parametrize("name", ["pm_ldbb", "several", "wind", "tanks", "bank"])
def test_one_state_gives_a_row_of_the_batch_to_the_last_bit(name):
    kernels = cases.kernels(name)
    x, u = (
        np.vstack([cases.boundary_states(kernels, 40), 1.1 * cases.states(kernels, 61)]),
        cases.commands(kernels, 101),
    )
    x[5, 0], u[10, 0] = np.nan, np.inf
    batch = everything(kernels, x, u)
    for row in range(101):
        for single, column in zip(everything(kernels, x[row], u[row]), batch, strict=True):
            np.testing.assert_array_equal(single, column[row])
    assert isinstance(kernels.barrier(x[0]), float)
    assert isinstance(kernels.filter(x=x[0], u_nom=u[0]).status, Status)


def test_one_state_or_one_input_is_shared_by_a_batch():
    kernels = cases.kernels("cart")
    x, u = cases.states(kernels, 7), cases.commands(kernels, 7)
    assert_same(kernels.filter(x, u[0]), kernels.filter(x, np.tile(u[0], (7, 1))))
    assert_same(kernels.filter(x[0], u), kernels.filter(np.tile(x[0], (7, 1)), u))


def test_threads_give_the_serial_results():
    kernels = cases.kernels("several")
    x, u = cases.states(kernels, 20_001), cases.commands(kernels, 20_001)
    serial = everything(kernels, x, u, threads=1)
    with ThreadPoolExecutor(3) as pool:
        for results in pool.map(lambda threads: everything(kernels, x, u, threads=threads), (None, 2, 5)):
            assert_same(results, serial)


def test_a_masked_value_is_bad_input():
    assert cases.kernels("cart").filter(np.ma.array([0.0, 0.0], mask=[1, 0]), [0, 0]).status is Status.BAD_INPUT


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda k: k.barrier(np.zeros(3)), r"x has shape \(3,\).*\(N, 2\)"),
        (lambda k: k.eta(np.zeros((2, 2, 2))), "x has shape"),
        (lambda k: k.filter(np.zeros(2), np.zeros(1)), "u_nom has shape"),
        (lambda k: k.filter(np.zeros((3, 2)), np.zeros((4, 2))), "one for each state"),
        (lambda k: k.filter(np.zeros(2), None), "u_nom"),
        (lambda k: k.gradient(np.zeros(2, complex)), "real numbers"),
        (lambda k: k.gradient(["a", "b"]), "real numbers"),
        (lambda k: k.gradient([[1, 2], [3]]), "real numbers"),
        (lambda k: k.rk4([0, 0], [0, 0], [0.1]), "dt must be one number"),
        (lambda k: k.filter(np.zeros(2), np.zeros(2), threads=0), "threads must be"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(cases.kernels("cart"))
