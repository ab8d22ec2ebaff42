"""What stands between the mathematics and the templates, and the shape of the C that comes of it."""

import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from fractions import Fraction

import numpy as np
import pytest

from codegen import Kernels, Status
from codegen.emit.render import environment
from codegen.kernels.graph import Node
from codegen.kernels.precision import Precision
from tests.codegen import cases
from tests.codegen.handmade import source_of
from tests.export.subjects import HANDMADE

KINDS = ["cart", "seam", "several", "bank", "alternatives", "wind", "polytope"]


def leaves(value):
    if is_dataclass(value) and not isinstance(value, Precision):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        return [value]
    return [leaf for item in value for leaf in leaves(item)]


@pytest.mark.parametrize("name", ["seam", "limited", "witnessed", "crowded", "circling"])
def test_a_spec_holds_only_graphs_numbers_and_text(name):
    found = leaves(source_of(HANDMADE[name]()).spec)
    plain = Node | Precision | Fraction | float | int | str | None
    assert len(found) > 50 and [leaf for leaf in found if not isinstance(leaf, plain)] == []


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda _: {"gamma": 21.0}, "gamma Ts"),
        (lambda _: {"places": []}, "there is a barrier"),
        (lambda _: {"leaders": [0]}, "witnesses"),
        (lambda spec: {"groups": [replace(spec.groups[0], rounding_cost=np.inf)]}, "rounding"),
        (lambda spec: {"groups": [*spec.groups, *cases.source("wind").spec.groups]}, "as many rows"),
        (
            lambda spec: {
                "alternatives": 1,
                "places": spec.places * 2,
                "limits": replace(spec.limits, walls=["v low"]),
            },
            "a bank",
        ),
    ],
)
def test_an_inconsistent_spec_is_refused(change, reason):
    spec = cases.source("cart").spec
    with pytest.raises(ValueError, match=reason):
        replace(spec, **change(spec))


@pytest.mark.parametrize("name", KINDS)
def test_no_parameter_goes_unused(name):
    """With this, -Wunused-parameter in test_source.py has nothing to hide behind."""
    assert not re.search(r"\(void\)\w+;", cases.source(name).files["handmade.c"])


def test_each_stage_of_eta_says_what_it_bounds():
    (body,) = re.findall(r"(?s)void handmade_curvature_0\(.*?\n}", cases.source("wind").files["handmade.c"])
    sections = [set(re.findall(r"handmade_real ([a-z]+)\d+ =", section)) for section in body.split("/*")]
    assert not sections[0] and all(len(names) == 1 for names in sections[1:])
    assert {"step", "rest", "reach", "path", "peak", "gust", "bound"} <= set().union(*sections)


@pytest.mark.parametrize("name", ["cart", "bank"])
def test_the_export_the_batch_and_the_sweep_share_one_decision(name, monkeypatch):
    """With the decision's OK taken away, no path may find another."""
    loader = environment().loader
    read = loader.get_source

    def without_ok(environment, template):
        text, *rest = read(environment, template)
        return text.replace("? F_OK", "? F_INFEASIBLE") if template == "filter/decision.c.j2" else text, *rest

    x = cases.states(cases.kernels(name), 256)
    u = cases.commands(cases.kernels(name), 256)
    assert (cases.kernels(name).filter(x, u).status == Status.OK).any()
    monkeypatch.setattr(loader, "get_source", without_ok)
    monkeypatch.setattr(environment(), "cache", None)
    monkeypatch.setattr("codegen.targets.python.compiled._LANE_OPERATIONS", range(10**6))
    kernels = Kernels(cases.source(name))
    statuses = {*kernels.filter(x, u).status, *(kernels.filter(*row).status for row in zip(x, u, strict=True))}
    assert Status.OK not in statuses and Status.INFEASIBLE in statuses
    result = kernels.sweep(runs=32, steps=10, controller=lambda x: 0 * x + 0.4)
    assert result.ok_steps == 0 < result.infeasible_steps
