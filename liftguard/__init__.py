"""Proved barrier certificates and C safety filters: the public names of `synth` and `codegen`, loaded on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from liftguard.shadowing import PACKAGES, refuse_impostors

if TYPE_CHECKING:
    from codegen import *  # noqa: F403
    from synth import *  # noqa: F403
    from synth import __version__ as __version__


def _homes() -> dict[str, str]:
    refuse_impostors()
    return {name: package for package in PACKAGES for name in import_module(package).__all__}


if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return sorted(_homes())
        # Tools probe modules for private names, which must not import anything.
        is_public = name == "__version__" or not name.startswith("_")
        if is_public and (package := _homes().get(name)):
            return getattr(import_module(package), name)
        raise AttributeError(f"module 'liftguard' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(_homes())
