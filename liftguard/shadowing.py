"""`synth` and `codegen` are common names, so a user's own module may stand before ours on the import path."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("synth", "codegen")
_ROOT = Path(__file__).resolve().parents[1]


def _impostors() -> dict[str, str]:
    """For each package that an import would miss, the file that it would find. Nothing is run to find out."""
    found = {}
    for name in PACKAGES:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin and Path(origin).resolve() != (_ROOT / name / "__init__.py").resolve():
            found[name] = origin
    return found


def prefer_own_packages() -> None:
    """For a command, which imports none of the user's code."""
    if _impostors():
        sys.path.insert(0, str(_ROOT))


def refuse_impostors() -> None:
    """For a user's program, which may want its own module under that name."""
    if found := _impostors():
        clashes = "; ".join(f"{origin} hides liftguard's package `{name}`" for name, origin in found.items())
        raise ImportError(f"{clashes}. Rename yours, or keep its folder off the import path, as `python -P` does.")
