"""Which ranges a certificate keeps and which it leaves open, in the words that every output uses."""

from dataclasses import dataclass

from synth.certificate import Certificate
from synth.leaning import leaned_on
from synth.proof.edges import kept_limits, limit_edges, open_edges


@dataclass(frozen=True)
class EdgeReport:
    kept_limits: list[str]  # states
    open_edges: list[str]
    open_limits: list[str]  # the open edges of states that the dynamics depend on
    leans_on: list[str]

    @classmethod
    def of(cls, certificate: Certificate) -> "EdgeReport":
        edges = open_edges(certificate)
        limits = [edge for edge in limit_edges(certificate.system) if edge in edges]
        return cls(kept_limits(certificate), edges, limits, list(leaned_on(certificate)))

    @property
    def kept(self) -> str:
        return ", ".join(self.kept_limits) or "none"

    @property
    def open(self) -> str:
        return f"{', '.join(self.open_edges)}; past them nothing is proved" if self.open_edges else "none"

    @property
    def warning(self) -> str:
        """Empty unless the certificate leans on an open edge."""
        if not self.leans_on:
            return ""
        edges = "edges" if len(self.leans_on) > 1 else "edge"
        return (
            f"This certificate leans on the open {edges} {', '.join(self.leans_on)}: "
            "some certified states escape a constraint only by leaving the domain there, and the robot can then crash. "
            "Keep those edges with the method ldbb (keep_limits, or closed), or widen their ranges or the input limits."
        )
