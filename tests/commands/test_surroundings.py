"""The commands among a user's own modules, on narrow terminals, in closed pipes and off Unix."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import codegen
import liftguard
import synth
from synth.streams import spelled_out

ROOT = Path(__file__).parents[2]
CART = ROOT / "tests/export/cart.json"
GREEK = """
description = "Café, 5 µm → 角"
states = { "θ" = [-2, 2] }
inputs = { "Ω" = [-1, 1] }
dynamics = { "θ" = "Ω" }
safety = { keep = ["θ <= 1"] }
filter = { sample_time = 0.02 }
synthesis = { barrier_degree = 2, starts = 1, steps = 20 }
"""
IMPOSTOR = "raise SystemExit('the wrong module ran')"


@pytest.fixture
def python(tmp_path):
    (tmp_path / "greek.toml").write_text(GREEK, encoding="utf-8")

    def run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **environment):
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, env=environment, stdout=stdout, stderr=stderr, timeout=300)

    return run


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_liftguard_has_the_public_names_of_both_packages():
    for package in (synth, codegen):
        assert all(getattr(liftguard, name) is getattr(package, name) for name in package.__all__)
    assert set(liftguard.__all__) == set(dir(liftguard)) == {*synth.__all__, *codegen.__all__}
    assert not hasattr(liftguard, "absent")


def test_version_and_short_help(command):
    assert command("--version") == (0, f"liftguard {synth.__version__}\n", "")
    assert command("-h") == command("--help")
    assert {"build", "sweep", "list", "run", "verify", "show"} <= set(command("-h")[1].split())


@pytest.mark.parametrize("own", ["synth.py", "codegen.py", "codegen/__init__.py"])
def test_a_users_module_of_the_same_name_is_passed_over_or_named(python, tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text(IMPOSTOR)
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["liftguard"]
    script = "from {} import {} as main; main()".format(*entry.split(":"))
    for start in (["-m", "liftguard"], ["-c", script], *[["-m", "codegen"]][: own == "synth.py"]):
        finished = python(*start, "list")
        assert (finished.returncode, finished.stderr) == (0, b"") and b"ct_ldbb" in finished.stdout
    last = python("-c", "from liftguard import build").stderr.decode().splitlines()[-1]
    assert last.startswith("ImportError") and f"{own} hides liftguard's package" in last


@pytest.mark.parametrize(
    ("encoding", "description"),
    [("ascii", r"Cafe, 5 mum \u2192 \u89d2"), ("cp1252", r"Café, 5 µm \u2192 \u89d2")],
)
def test_a_narrow_terminal_gets_names_spelled_out(python, encoding, description):
    finished = python("-m", "synth", "show", "greek.toml", PYTHONIOENCODING=encoding)
    assert (finished.returncode, finished.stderr) == (0, b"")
    assert all(text in finished.stdout.decode(encoding) for text in ("z0 = theta / 2", "w0 = Omega", description))


@given(st.characters())
def test_every_character_has_a_stand_in(character):
    assert spelled_out(character).isascii()


def test_synthesis_and_export_need_nothing_of_unix_and_no_default_encoding(python, tmp_path):
    # The dependencies come first: they choose their own modules by the platform's name.
    script = """
import os, signal, sys, warnings
import casadi, flint, jinja2, psutil, scipy.linalg, scipy.optimize, sympy, threadpoolctl, typer
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios", "pty", "tty"]))
for module, names in (
    (os, "fork wait wait3 wait4 killpg setsid setpgid getuid nice sysconf sched_getaffinity lockf O_NOFOLLOW"),
    (signal, "SIGALRM SIGHUP SIGPIPE alarm setitimer pthread_sigmask"),
):
    for name in names.split():
        vars(module).pop(name, None)
warnings.filterwarnings("error", category=EncodingWarning, module="(synth|codegen|liftguard)")
from liftguard.__main__ import main
main()
"""
    narrow = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONWARNDEFAULTENCODING": "1"}
    finished = python("-c", script, "build", "greek.toml", "--resynthesize", **narrow)
    assert finished.returncode == 0, finished.stderr.decode()
    assert "θ" in (tmp_path / "generated/greek_ldbb/README.md").read_text(encoding="utf-8")
    # Here the standard library needs this one itself, so it cannot be taken away.
    sources = [path for package in (synth, codegen, liftguard) for path in Path(package.__file__).parent.rglob("*.py")]
    assert sources and not [path for path in sources if "SIGKILL" in path.read_text(encoding="utf-8")]


@pytest.mark.parametrize(
    ("arguments", "status", "files"),
    [
        (
            ["sweep", CART, "--runs", "9", "--steps", "5", "--report", "r.html", "--csv", "r.csv"],
            0,
            ["r.html", "r.csv"],
        ),
        (["run", "greek.toml"], 0, ["greek_ldbb.json"]),
        (["new", "greek.toml"], 2, []),
        (["--help"], 0, []),
    ],
)
def test_with_both_streams_closed_a_verb_writes_its_files_and_keeps_its_status(
    python, closed_pipe, tmp_path, arguments, status, files
):
    assert python("-m", "liftguard", *arguments, stdout=closed_pipe, stderr=closed_pipe).returncode == status
    assert all((tmp_path / name).stat().st_size for name in files)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_is_no_error_but_a_full_disk_is(python, closed_pipe, unbuffered):
    finished = python("-m", "codegen", "list", stdout=closed_pipe, PYTHONUNBUFFERED=unbuffered)
    assert (finished.returncode, finished.stderr) == (0, b"")
    if not os.path.exists("/dev/full"):
        pytest.skip("this system has no full device")
    with open("/dev/full", "wb") as full:
        finished = python("-m", "codegen", "list", stdout=full, PYTHONUNBUFFERED=unbuffered)
    assert finished.returncode == 2 and finished.stderr.startswith(b"error: cannot print")


def test_a_sweep_writes_its_files_before_it_prints(command, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr("codegen.sweep.cli.print_json", lambda _: seen.append((tmp_path / "r.csv").exists()))
    command("sweep", str(CART), "--runs", "9", "--steps", "5", "--csv", "r.csv", "--json")
    assert seen == [True]
