"""What a Dask worker and its client must agree on."""

from pathlib import Path

import synth
from codegen.emit.render import environment
from synth.files import source_digest


def source_stamp() -> str:
    """The version and the source. Two checkouts can share a version, and yet give different runs."""
    searched = map(Path, environment().loader.searchpath)  # type: ignore[union-attr]
    digests = [source_digest(next(filter(Path.is_dir, searched)), (".j2", ".c", ".h"))]
    packages = Path(synth.__path__[0]), Path(__file__).parents[2]  # a wheel has the templates inside the second
    digests += [source_digest(root, (".py", ".pyx"), without="templates") for root in packages]
    return f"{synth.__version__} (source {'-'.join(digest[:8] for digest in digests)})"
