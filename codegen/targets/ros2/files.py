"""The files of the ament package. The same certificate always gives the same bytes."""

import re

from codegen.defaults import library_defaults
from codegen.emit.render import Source, render
from codegen.targets.cmake.files import FILTER_FOLDER, Companions, certificate_file, markdown
from codegen.targets.formats import Export
from codegen.targets.ros2.base import AXES, base_of
from synth.version import __version__

_MODULES = ("__init__", "drive", "guard", "library", "node", "odometry", "scans", "settings")  # alike for every model
_PERIOD_SHARE = 0.8  # of the sample time. The rest is for the timer's jitter, as a longer hold is not proved.


def package_name(name: str) -> str:
    """ROS asks for lower case, and for no two underscores in a row."""
    return re.sub("_+", "_", f"{name.lower()}_filter")


@library_defaults()
def export_of(source: Source) -> Export:
    name, package, base = source.name, package_name(source.name), base_of(source.certificate.model)
    context = {
        "package": package,
        "base": base,
        "axes": AXES,
        "period": float(f"{_PERIOD_SHARE * float(source.spec.sample_time):.4g}"),
        "release": ".".join([*re.findall(r"\d+", __version__), "0", "0"][:3]),  # a manifest takes three numbers
        "filter_folder": FILTER_FOLDER,
        "markdown": markdown,
    }

    def rendered(template: str) -> str:
        return render(f"targets/ros2/{template}", source.spec, name, **context)

    stamp = rendered("stamp.j2")
    essential = {f"{FILTER_FOLDER}/{file}": text for file, text in source.files.items()}
    essential |= {f"{package}/{module}.py": stamp + rendered(f"python/{module}.py") for module in _MODULES}
    essential[f"{package}/model.py"] = rendered("python/model.py.j2")
    essential["identity.c"] = rendered("identity.c.j2")
    # A user is expected to edit these, and a later build then keeps them.
    own = ("CMakeLists.txt", "package.xml", "README.md", "config/parameters.yaml", "launch/filter.launch.py")
    files = {path: rendered(f"{path.rpartition('/')[2]}.j2") for path in (*own, "scripts/safety_filter")}
    files[f"{name}_selftest.c"] = Companions(source).of_kind("NAME_selftest.c")
    return Export(essential | files | certificate_file(source), list(essential))
