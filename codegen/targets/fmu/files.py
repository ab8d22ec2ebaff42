"""Rendering an FMU and packing it. The same certificate and compiler always give the same bytes."""

import io
import uuid
import zipfile
from collections.abc import Mapping

from codegen.defaults import library_defaults
from codegen.emit.folder import Content
from codegen.emit.render import Source
from codegen.runtime.compiler import find_compiler
from codegen.targets.cmake.files import Companions, certificate_file
from codegen.targets.fmu.binary import binary_file
from codegen.targets.fmu.variables import shapes_of, variables_of
from codegen.targets.formats import Export
from synth.console import note
from synth.errors import MissingToolError
from synth.files import data_digest

_UNIX, _READABLE_FILE = 3, 0o100644 << 16  # in a zip's terms


def _archive(files: Mapping[str, Content]) -> bytes:
    """Without the time, the user or the system that made it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = _UNIX, _READABLE_FILE
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _binaries(name: str, sources: Mapping[str, str]) -> dict[str, bytes]:
    try:
        find_compiler()
    except MissingToolError:
        note(f"warning: without a C compiler, {name}.fmu holds only its sources. The importing tool must compile them.")
        return {}
    return binary_file(name, sources)


@library_defaults()
def export_of(source: Source) -> Export:
    name, companions, variables = source.name, Companions(source), variables_of(source.spec)
    # An importer hands the description's GUID to the binary, which refuses any but its own.
    identity = data_digest([source.files, [variable.name for _, variable in variables]])
    context = {"variables": variables, "shapes": shapes_of(source.spec), "guid": f"{{{uuid.UUID(identity[:32])}}}"}
    sources = source.files | companions.callable_selftest()
    sources[f"{name}_fmu.c"] = companions.render("fmu/NAME_fmu.c", **context)
    readme, certificate = companions.render("fmu/README.md", **context), certificate_file(source)
    unit: dict[str, Content] = {
        "modelDescription.xml": companions.render("fmu/modelDescription.xml", sources=list(sources), **context),
        **{f"sources/{file}": text for file, text in sources.items()},
        **_binaries(name, sources),
        "documentation/index.html": companions.render("fmu/index.html", text=readme),
        **{f"documentation/{file}": text for file, text in certificate.items()},
    }
    return Export({f"{name}.fmu": _archive(unit), "README.md": readme, **certificate}, [f"{name}.fmu"])
