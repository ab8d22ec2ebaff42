"""Run the cases that a folder lacks. Each result is a file, so an interrupted comparison resumes."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from liftguard.reproduce.cases import Case, all_cases
from synth.certificate import JOINT_METHODS
from synth.console import note
from synth.errors import InputError, LiftguardError, MissingToolError
from synth.files import check_writable, write_atomically
from synth.model.keys import quote
from synth.options import flags_for

Results = dict[str, dict[str, Any]]


def select(patterns: Sequence[str], full: bool) -> list[Case]:
    cases = all_cases()
    for pattern in patterns:
        if not any(fnmatchcase(case.name, pattern) for case in cases):
            raise InputError(f"no case matches {quote(pattern)}. The cases are: {', '.join(c.name for c in cases)}.")
    if patterns:
        return [case for case in cases if any(fnmatchcase(case.name, pattern) for pattern in patterns)]
    return [case for case in cases if full or case.is_quick]


def stored_results(folder: Path) -> Results:
    results = {}
    for case in all_cases():
        path = folder / "results" / f"{case.name}.json"
        if path.is_file():
            try:
                results[case.name] = json.loads(path.read_text(encoding="utf-8"))
            except ValueError as error:
                raise InputError(f"{path} is damaged. Delete it to run its case again.") from error
            results[case.name].setdefault("bytes", math.nan)  # not every system measures it
    return results


def run_cases(cases: Sequence[Case], folder: Path, time_limit: float | None) -> None:
    check_writable(folder / "comparison.md")
    for number, case in enumerate(cases, start=1):
        note(f"[{number}/{len(cases)}] {case.name}")
        path, certificate = (folder / kind / f"{case.name}.json" for kind in ("results", "certificates"))
        if case.name not in stored_results(folder):
            write_atomically(path, json.dumps(_synthesis(case, certificate, time_limit), indent=1))
        result = json.loads(path.read_text(encoding="utf-8"))
        if case.method in JOINT_METHODS and "coverage" in result and "closed_loop" not in result:
            try:
                write_atomically(path, json.dumps({**result, "closed_loop": _closed_loop(certificate)}, indent=1))
            except MissingToolError as error:
                note(f"The closed loop is left out: {error}")


def _start(*arguments: str, stderr: int | None = None) -> subprocess.Popen[str]:
    """A verb of this very installation, whatever modules the working folder holds."""
    search = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search))}
    command = [sys.executable, "-P", "-m", "liftguard", *arguments]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=stderr, encoding="utf-8", errors="replace"
    )


def _peak_memory(process: subprocess.Popen[str]) -> dict[str, int]:
    """Waits for the process. Only Unix tells its peak."""
    if not hasattr(os, "wait4"):
        return {}
    return {"bytes": os.wait4(process.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)}


def _synthesis(case: Case, certificate: Path, time_limit: float | None) -> dict[str, Any]:
    """Run `synth run` in a process of its own, so that its peak memory is its own."""
    flags = flags_for(case.options | ({"time_limit": time_limit} if time_limit is not None else {}))
    with _start("run", case.target, *flags, "--out", str(certificate), "--json") as process:
        assert process.stdout
        printed = process.stdout.read()
        peak = _peak_memory(process)
    if not printed:
        raise LiftguardError(f"the case {case.name} ended early. Run the command again to resume.")
    if error := json.loads(printed).get("error"):
        return {"error": error}
    stored = json.loads(certificate.read_text(encoding="utf-8"))
    return {
        **{key: stored["record"][key] for key in ("command", "coverage", "seconds", "history")},
        "time_limit": stored["settings"]["time_limit"],
        "barriers": len(stored["barriers"]),
        "blocks": sum(map(len, stored["proof"]["multipliers"].values())),
        **peak,
    }


def _closed_loop(certificate: Path) -> dict[str, Any]:
    """In a process of its own too: on Linux, the memory of this one counts towards the peak of each later case."""
    with _start("sweep", str(certificate), "--json", stderr=subprocess.PIPE) as process:
        printed, messages = process.communicate()
    if process.returncode == MissingToolError.exit_status:
        raise MissingToolError(messages.strip())
    if not printed:
        raise LiftguardError(f"the sweep of {certificate} failed: {messages.strip()}")
    return json.loads(printed)
