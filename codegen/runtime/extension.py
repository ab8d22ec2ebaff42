"""Building and loading the Cython module that calls the generated C."""

import importlib.machinery
import importlib.metadata
import importlib.util
import sys
import sysconfig
import threading
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from codegen.runtime.compiler import Compiler, cached_library, run_tool
from synth.errors import MissingToolError

_NAME = "liftguard_binding"
_SOURCE = Path(__file__).with_name("binding.pyx")
_LOADING = threading.Lock()


def _make(compiler: Compiler, library: Path) -> None:
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").exists():
        raise MissingToolError(f"Python.h is not in {headers}. Install Python's headers (python3-dev on Debian).")
    generated = library.with_name(f"{_NAME}.c")
    command = [sys.executable, "-P", "-m", "cython", "--module-name", _NAME, str(_SOURCE), "-o", str(generated)]
    result = run_tool(command, cwd=library.parent)
    if result.returncode:
        raise MissingToolError(f"Cython failed. Install cython 3 or later.\n{result.stderr[-2000:]}".strip())
    flags = ["-O1", "-DNDEBUG", "-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION", f"-I{headers}", f"-I{np.get_include()}"]
    flags += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    compiler.link([generated], library, flags)


@cache
def _load() -> ModuleType:
    abi = [sys.version, sysconfig.get_config_var("SOABI"), np.__version__, importlib.metadata.version("cython")]
    path = cached_library([_SOURCE.read_text(encoding="utf-8"), abi], _make)
    loader = importlib.machinery.ExtensionFileLoader(_NAME, str(path))
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(_NAME, loader, origin=str(path)))
    loader.exec_module(module)
    return module


def load_extension() -> ModuleType:
    with _LOADING:
        return _load()
