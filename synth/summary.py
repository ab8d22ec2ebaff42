"""What a proved certificate guarantees, and what it does not, as data and in words."""

import textwrap
from dataclasses import asdict, fields
from typing import Any

from synth.certificate import Certificate
from synth.certificate_data import stated_guarantees
from synth.coverage import measure_coverage
from synth.edge_report import EdgeReport
from synth.model.tolerances import tolerances_in_words
from synth.proof.claims import constant_value
from synth.proof.obligations import obligations
from synth.stopping.report import StoppingReport


def summary(certificate: Certificate) -> dict[str, Any]:
    """Coverage is measured afresh: the stored figure is no part of the proof."""
    coverage, guarantees = measure_coverage(certificate), stated_guarantees(certificate)
    return {
        "name": certificate.name,
        "method": certificate.method,
        "proved": True,
        "coverage": coverage.of_domain,
        "safe_coverage": coverage.of_safe_set,
        "barriers": len(certificate.barriers),
        "conditions": sum(1 for _ in obligations(certificate)),
        "sample_time": float(certificate.model.sample_time),
        "tolerances": tolerances_in_words(certificate.model),
        "always_ok": guarantees.recursively_feasible and certificate.model.is_data_exact,
        "gamma": float(certificate.model.gamma),
        "gamma_range": [float(certificate.rate_bound), float(1 / certificate.model.latency)],
        "closed": guarantees.closed,
        "recursively_feasible": guarantees.recursively_feasible,
        "robust": guarantees.robust,
        "passive": guarantees.passive,
        "stopping": asdict(StoppingReport.of(certificate)) if certificate.stopping else None,
        **asdict(EdgeReport.of(certificate)),
        "longest_sample_time": guarantees.longest_sample_time and float(guarantees.longest_sample_time),
        "transit_times": [
            float(constant_value(barrier.extras["band"]) / constant_value(barrier.extras["descent"]))
            for barrier in certificate.barriers
            if certificate.is_bank
        ],
        "sha256": certificate.digest,
    }


def in_words(facts: dict[str, Any]) -> str:
    low, high = facts["gamma_range"]
    edges = EdgeReport(*(facts[field.name] for field in fields(EdgeReport)))
    rows = {
        "coverage": f"{facts['coverage']:.1%} of the domain, {facts['safe_coverage']:.1%} of the safe set (sampled)",
        "barriers": f"{facts['barriers']}, by {facts['method']}",
        "sample time": f"{facts['sample_time']:g} s, which the filter must be run at",
        "gamma": f"{facts['gamma']:g}; admissible from {low:g} to {high:g}",
        "kept limits": edges.kept,
        "open edges": edges.open,
        "closed": "yes: the certified set cannot be left through the domain's edge"
        if facts["closed"]
        else "no: the state may leave the domain through any open edge",
        "recursively feasible": f"yes; the longest sample time that it supports is {facts['longest_sample_time']:g} s"
        if facts["recursively_feasible"]
        else "no: the filter may report INFEASIBLE near the boundary",
        "robust": "yes, to the declared disturbances" if facts["robust"] else "no: the model is taken as exact",
    }
    if facts["recursively_feasible"] and not facts["always_ok"]:
        rows["recursively feasible"] = (
            "yes: after one OK the true state stays safe, though a later status may be higher"
        )
    if facts["tolerances"]:
        rows["allows for"] = "; ".join(facts["tolerances"])
    if facts["recursively_feasible"] and not facts["closed"]:
        rows["recursively feasible"] = "only until the state first crosses an open edge, even between samples"
    if facts["stopping"]:
        report = StoppingReport(**facts["stopping"])
        rows["barriers"] = "a stopping certificate: the robot can always stop short of every obstacle"
        rows |= {"backup": report.backup, "guarantee": report.guarantee}
        if report.position:
            rows["obstacles"] = report.obstacles
        if facts["closed"] and not facts["recursively_feasible"]:
            rows["closed"] = "yes, except that a robot at rest may creep"
        if not facts["recursively_feasible"]:
            rows["recursively feasible"] = "no: the filter is never INFEASIBLE, but may report the statuses above that"
    if facts["transit_times"]:
        rows["transit times"] = ", ".join(f"{time:.2g}" for time in facts["transit_times"]) + " s"
    heading = f"{facts['name']}: proved ({facts['conditions']} conditions, in exact arithmetic)"
    warning = textwrap.wrap(edges.warning, 116, initial_indent="  WARNING: ", subsequent_indent="    ")
    return "\n".join([heading, *(_row(label, text) for label, text in rows.items()), *warning])


def _row(label: str, text: str) -> str:
    return textwrap.fill(text, 118, initial_indent=f"  {label:<22}", subsequent_indent=" " * 24, break_on_hyphens=False)
