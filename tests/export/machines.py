"""An export built for this computer or for an emulated board. benchmarks/embedded.py uses it too."""

import re
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from codegen.emit.render import Source
from synth.coverage import barrier_values
from synth.representations.numeric import sample_states
from tests.export.tools import STRICT, attempt, run

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
CROSS_TOOLS = ("arm-none-eabi-gcc", "newlib", "qemu-system-arm")
BOARDS = {
    "M4F": ("mps2-an386", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"),
    "M7": ("mps2-an500", "-mcpu=cortex-m7", "-mfpu=fpv5-d16"),
}
_LINK = ["-nostartfiles", "--specs=nano.specs", "--specs=rdimon.specs", "-Wl,--gc-sections"]
_EMULATOR = "-nodefaults -display none -nic none -icount shift=7,sleep=off -semihosting-config enable=on,target=native"


@dataclass(frozen=True)
class Export:
    source: Source
    folder: Path

    @property
    def name(self):
        return self.source.name

    def file(self, ending):
        return self.folder / f"{self.name}{ending}"


class Host:
    def __init__(self, export, folder, compiler="gcc", flags=("-O0",)):
        self.export, self.folder = export, folder
        self.compiler = [compiler, *STRICT, *flags, f"-I{export.folder}"]
        folder.mkdir(parents=True, exist_ok=True)

    @cached_property
    def object(self):
        run(*self.compiler, "-c", self.export.file(".c"), "-o", self.folder / "filter.o")
        return self.folder / "filter.o"

    def link(self, *arguments):
        run(*self.compiler, *arguments, self.object, "-lm", "-o", self.folder / "program")
        return self.folder / "program"

    def start(self, program):
        return attempt(program, cwd=self.folder)

    def execute(self, *arguments):
        """Link these sources with the filter, and run the result."""
        return self.start(self.link(*arguments))

    def trace(self, states, commands, steps=1, flags=(), worlds=None):
        """One record for each step of a closed loop from each state, under its command and in its world."""
        name, dtype = self.export.name, self.export.source.spec.precision.dtype
        nx, nu = states.shape[1], commands.shape[1]
        cases = np.column_stack([states, commands, np.full(len(states), steps)])
        if worlds is not None:
            flags = [*flags, "-DWORLD"]
            parts = ([case, list(map(len, world)), *world] for case, world in zip(cases, worlds, strict=True))
            cases = np.concatenate([np.ravel(numbers) for part in parts for numbers in part])
        cases.astype(dtype).tofile(self.folder / "cases.bin")
        names = [f'-DHEADER="{name}.h"', f"-DPREFIX={name}", f"-DCAPITALS={name.upper()}"]
        result = self.execute(*names, *flags, HERE / "probe.c")
        assert result.returncode == 0, result.stdout + result.stderr
        arrays = [("x", dtype, (nx,)), ("u_nom", dtype, (nu,)), ("u", dtype, (nu,))]
        numbers = [(field, dtype) for field in ("status", "barrier", "eta", "instructions", "stack")]
        return np.fromfile(self.folder / "steps.bin", arrays + numbers).reshape(len(states), steps)


class Board(Host):
    def __init__(self, export, folder, core):
        self.machine, *cpu = BOARDS[core]
        flags = [*cpu, "-mthumb", "-mfloat-abi=hard", "-O2", "-ffunction-sections", "-fdata-sections", "-DBOARD"]
        super().__init__(export, folder, "arm-none-eabi-gcc", flags)

    def _image(self, *arguments):
        return super().link("-T", EXAMPLES / "bare_metal" / "mps2.ld", *_LINK, *arguments)

    def link(self, *arguments):
        return self._image(EXAMPLES / "bare_metal" / "startup.c", *arguments)

    def start(self, program):
        command = ["qemu-system-arm", "-machine", self.machine, *_EMULATOR.split(), "-kernel", program]
        return attempt(*command, cwd=self.folder)

    def alone(self, *functions):
        """An image of these functions and all that they call, in libm and libgcc too."""
        symbols = [f"{self.export.name}_{function}" for function in functions]
        return self._image(f"-Wl,--entry={symbols[0]}", *(f"-Wl,--require-defined={symbol}" for symbol in symbols))

    def flash(self, *functions):
        text, data = run("arm-none-eabi-size", self.alone(*functions)).splitlines()[1].split()[:2]
        return int(text) + int(data)


def workload(certificate, count, seed=0):
    """Certified states, half of them near B = 0 where the QP has work to do, and commands up to twice the limits."""
    rng, model = np.random.default_rng(seed), certificate.model
    states = sample_states(model, 100 * count, rng)
    values = barrier_values(certificate, states)
    inside = states[values > 0]
    states = np.concatenate([inside[: count // 2], inside[np.argsort(values[values > 0])[: count - count // 2]]])
    low, high = np.array([u.bounds for u in model.inputs]).T
    return states, (low + high) / 2 + (high - low) * rng.uniform(-1, 1, (len(states), len(low)))


def awkward(certificate, states, commands, seed=0):
    """The same cases with states outside the domain, large angles, and commands that are huge or not finite."""
    rng = np.random.default_rng(seed)
    states, commands = states.copy(), commands.copy()
    angles = np.array([x.is_angle for x in certificate.model.states])
    states[0::4] *= rng.uniform(0, 2, states[0::4].shape)
    states[1::4] += angles * 2 * np.pi * np.round(10 ** rng.uniform(0, 6, (len(states[1::4]), 1)))
    commands[2::4] *= rng.choice([1e30, np.inf, np.nan], commands[2::4].shape)
    states[3::16, 0] = np.nan
    return states, commands


def on_its_longest_path(export, folder):
    """A copy that distrusts every solution of its QP, and then tries all its fallbacks. Real states seldom do both."""
    copy = Export(export.source, shutil.copytree(export.folder, folder))
    if export.source.certificate.stopping:
        never = f"int passes = view->verdict.barrier < {export.source.spec.precision.literal(-1e30)};"
        text, distrusted = re.subn("int passes = 1;", never, copy.file(".c").read_text())
        assert distrusted
        copy.file(".c").write_text(text)
        return copy
    never = f"return validity > {export.source.spec.precision.literal(1e30)}"
    text, distrusted = re.subn(r"return validity > 0\.0f?", never, copy.file(".c").read_text())
    text, exhausted = re.subn(" && highest < enough", " && enough <= 0", text)
    text = text.replace("if (certified) {", "if (certified && !qp) {")  # past the witness, as from an uncertified state
    assert distrusted and exhausted
    copy.file(".c").write_text(text)
    return copy
