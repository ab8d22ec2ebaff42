"""Rendering the files that go with a filter. The same certificate always gives the same bytes."""

import html
import math
import re
from collections.abc import Iterable
from typing import Any

from codegen.defaults import library_defaults
from codegen.emit.render import Source, one_line, render
from codegen.kernels.coordinates import inner_bounds
from codegen.stopping.spec import StoppingSpec
from codegen.targets.cmake.commands import trial_inputs
from codegen.targets.cmake.libm import samples_of
from codegen.targets.cmake.ranges import ANYTHING, Range
from codegen.targets.cmake.states import draw_pool, unsafe_approach
from codegen.targets.cmake.stopping.approach import drive
from codegen.targets.cmake.stopping.states import draw_stopping_pool
from codegen.targets.cmake.stopping.vectors import stopping_vectors
from codegen.targets.cmake.vectors import reference_vectors
from codegen.targets.formats import Export

FILTER_FOLDER = "filter"  # holds no `main`, for builds that compile every file of a folder

# CMake keeps most of these for itself. A library called c or m would hide the system's.
_TAKEN_TARGETS = re.compile(
    r"[cm]|all(_build)?|clean|help|(pre)?install|test|run_tests|package(_source)?|(edit|rebuild)_cache|zero_check"
    r"|depend|default_target|codegen|makefile|cmake\w*|debug|optimized|general|public|private|interface|static|shared",
    re.IGNORECASE,
)


def markdown(text: object) -> str:
    """Users' text as plain words, for the middle of a line of Markdown."""
    return html.escape(re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", one_line(text)), quote=False)


def _faces(source: Source) -> list[tuple[list[float], float]]:
    """The model's input faces `row . u <= limit`, loosened by what the self-test's own sum may round."""
    precision, sizes = source.spec.precision, source.spec.inputs.size
    faces = []
    for row, limit in source.certificate.model.input_rows:
        if reach := math.fsum(abs(float(entry)) * size for entry, size in zip(row, sizes, strict=True)):
            loosened = min(float(limit) / reach, 2.0) + (len(row) + 3) * precision.unit
            faces.append(([float(entry) / reach for entry in row], loosened))
    return faces


def _beyond_domain(source: Source) -> list[tuple[int, float]]:
    """For each wall of the domain, its state and a value just past it."""
    precision, beyond = source.spec.precision, []
    for index, x in enumerate(source.certificate.model.states):
        if x.is_bounded:
            low, high = x.bounds
            step = max((high - low) / 1024, 8 * precision.unit * max(-low, high))
            beyond += [(index, low - step), (index, high + step)]
    return beyond


def _cases(source: Source) -> dict[str, Any]:
    """What the self-test and the example run."""
    trials = trial_inputs(source.spec)
    if isinstance(source.spec, StoppingSpec):
        pool = draw_stopping_pool(source)
        approach, world = drive(source, pool, trials)
        return {"vectors": stopping_vectors(source, pool, trials), "approach": approach, "world": world}
    pool = draw_pool(source)
    return {"vectors": reference_vectors(source, pool, trials), "approach": unsafe_approach(source, pool, trials)}


def _context(source: Source) -> dict[str, Any]:
    precision = source.spec.precision

    def span(allowed: Range) -> str:
        unbounded = f"{source.name.upper()}_UNBOUNDED"
        ends = ({math.inf: unbounded, -math.inf: f"-{unbounded}"}.get(end) or precision.literal(end) for end in allowed)
        return f"{source.name.upper()}_UNCHECKED" if allowed == ANYTHING else "{" + ", ".join(ends) + "}"

    def spans(ranges: Iterable[Range]) -> str:
        return "{" + ", ".join(map(span, ranges)) + "}"

    return _cases(source) | {
        "target": f"{source.name}_filter" if _TAKEN_TARGETS.fullmatch(source.name) else source.name,
        "libm": {function + precision.suffix: samples_of(function, precision) for function in source.spec.libm},
        "box": [Range(*inner_bounds(u, precision)) for u in source.certificate.model.inputs],
        "faces": _faces(source),
        "beyond": _beyond_domain(source),
        "filter_folder": FILTER_FOLDER,
        "span": span,
        "spans": spans,
        "markdown": markdown,
        "one_line": one_line,
    }


def filter_files(source: Source) -> dict[str, str]:
    """The header and the source, and a copy of both in a folder of their own."""
    return source.files | {f"{FILTER_FOLDER}/{name}": text for name, text in source.files.items()}


class Companions:
    """Renders the files that go with a filter, in any format. They share their cases, which take a while to find."""

    @library_defaults()
    def __init__(self, source: Source) -> None:
        self.source, self._context = source, _context(source)
        self._kind = "stopping/" if isinstance(source.spec, StoppingSpec) else ""  # those templates extend the others

    def render(self, template: str, **extra: Any) -> str:
        """`template` is under templates/targets/. It may extend `readme`, the README for this kind of filter."""
        context = self._context | {"readme": f"targets/cmake/{self._kind}README.md.j2"} | extra
        return render(f"targets/{template}.j2", self.source.spec, self.source.name, **context)

    def of_kind(self, file: str) -> str:
        """A file of the CMake export that depends on the kind of filter."""
        return self.render(f"cmake/{self._kind}{file}")

    def callable_selftest(self) -> dict[str, str]:
        """The self-test as a function with a header, for builds that cannot be told to leave its `main` out."""
        name = self.source.name
        return {
            f"{name}_selftest.h": self.render("cmake/NAME_selftest.h"),
            f"{name}_selftest.c": f"#define {name.upper()}_SELFTEST_NO_MAIN 1\n\n{self.of_kind('NAME_selftest.c')}",
        }


def certificate_file(source: Source) -> dict[str, str]:
    return {f"{source.name}_certificate.json": source.certificate.to_json(timings=False)}


@library_defaults()
def companion_files(source: Source) -> dict[str, str]:
    """Every file of the export but the header and the source, by name."""
    companions = Companions(source)
    files = {"CMakeLists.txt": companions.render("cmake/CMakeLists.txt")}
    for file in ("README.md", "NAME_example.c", "NAME_selftest.c"):
        files[file.replace("NAME", source.name)] = companions.of_kind(file)
    return files | certificate_file(source)


def export_of(source: Source) -> Export:
    return Export(filter_files(source) | companion_files(source), list(filter_files(source)))
