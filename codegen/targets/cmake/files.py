"""Rendering the files that go with a filter. The same certificate always gives the same bytes."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Iterable
from typing import Any

from codegen.emit.render import Source
from codegen.kernels.coordinates import inner_bounds
from codegen.kernels.program import Program
from codegen.targets.cmake.commands import trial_inputs
from codegen.targets.cmake.libm import functions_called, samples_of
from codegen.targets.cmake.ranges import ANYTHING, Range
from codegen.targets.cmake.states import draw_pool, unsafe_approach
from codegen.targets.cmake.vectors import reference_vectors

FILTER_FOLDER = "filter"  # holds no `main`, for builds that compile every file of a folder

# CMake keeps most of these for itself. A library called c or m would hide the system's.
_TAKEN_TARGETS = re.compile(
    r"[cm]|all(_build)?|clean|help|(pre)?install|test|run_tests|package(_source)?|(edit|rebuild)_cache|zero_check"
    r"|depend|default_target|codegen|makefile|cmake\w*|debug|optimized|general|public|private|interface|static|shared",
    re.IGNORECASE,
)


def one_line(text: object) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def markdown(text: object) -> str:
    """Users' text as plain words, for the middle of a line of Markdown."""
    return html.escape(re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", one_line(text)), quote=False)


def _faces(program: Program) -> list[tuple[list[float], float]]:
    """The model's input faces `row . u <= limit`, loosened by what the self-test's own sum may round."""
    precision, sizes = program.precision, program.inputs.size
    faces = []
    for row, limit in program.certificate.model.input_rows:
        if reach := math.fsum(abs(float(entry)) * size for entry, size in zip(row, sizes, strict=True)):
            loosened = min(float(limit) / reach, 2.0) + (len(row) + 3) * precision.unit
            faces.append(([float(entry) / reach for entry in row], loosened))
    return faces


def _beyond_domain(program: Program) -> list[tuple[int, float]]:
    """For each wall of the domain, its state and a value just past it."""
    precision, beyond = program.precision, []
    for index, x in enumerate(program.certificate.model.states):
        if not x.is_angle:
            low, high = x.bounds
            step = max((high - low) / 1024, 8 * precision.unit * max(-low, high))
            beyond += [(index, low - step), (index, high + step)]
    return beyond


def _context(source: Source) -> dict[str, Any]:
    program, precision = source.program, source.program.precision
    pool, trials = draw_pool(program), trial_inputs(program)

    def span(allowed: Range) -> str:
        unbounded = f"{source.name.upper()}_UNBOUNDED"
        ends = (precision.literal(end) if math.isfinite(end) else "-" * (end < 0) + unbounded for end in allowed)
        return f"{source.name.upper()}_UNCHECKED" if allowed == ANYTHING else "{" + ", ".join(ends) + "}"

    def spans(ranges: Iterable[Range]) -> str:
        return "{" + ", ".join(map(span, ranges)) + "}"

    called = functions_called(source.files[f"{source.name}.c"], precision)
    return {
        "target": source.name + "_filter" * bool(_TAKEN_TARGETS.fullmatch(source.name)),
        "vectors": reference_vectors(program, pool, trials),
        "approach": unsafe_approach(program, pool, trials),
        "libm": {function + precision.suffix: samples_of(function, precision) for function in called},
        "box": [Range(*inner_bounds(u, precision)) for u in program.certificate.model.inputs],
        "faces": _faces(program),
        "beyond": _beyond_domain(program),
        "filter_folder": FILTER_FOLDER,
        "span": span,
        "spans": spans,
        "markdown": markdown,
        "one_line": one_line,
    }


def filter_files(source: Source) -> dict[str, str]:
    """The header and the source, and a copy of both in a folder of their own."""
    return source.files | {f"{FILTER_FOLDER}/{name}": text for name, text in source.files.items()}


def companion_files(source: Source) -> dict[str, str]:
    """Every file of the export but the header and the source, by name."""
    context = _context(source)
    files = {
        template.replace("NAME", source.name): source.render(f"targets/cmake/{template}.j2", **context)
        for template in ("CMakeLists.txt", "README.md", "NAME_example.c", "NAME_selftest.c")
    }
    return files | {f"{source.name}_certificate.json": source.program.certificate.to_json(timings=False)}
