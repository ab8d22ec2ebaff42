"""The clock, the progress report and the best proved certificate of one synthesis run."""

import time
from collections.abc import Callable
from dataclasses import replace

from synth.certificate import Certificate
from synth.coverage import measure_coverage
from synth.leaning import leaned_on
from synth.model.settings import Settings

# Called with a line of text, and whether it marks a result rather than a passing state.
Progress = Callable[[str, bool], None]
# A set is of no practical use below this share of one that is within reach.
TINY_SHARE = 0.05


class Run:
    def __init__(self, settings: Settings, progress: Progress | None, checkpoint: Callable[[Certificate], None] | None):
        self.settings = settings
        self.best: Certificate | None = None
        self._progress, self._checkpoint = progress, checkpoint
        self._began = time.perf_counter()
        self._history: list[tuple[float, float]] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return self.settings.time_limit - self.seconds

    def report(self, text: str, is_result: bool = False) -> None:
        if self._progress:
            self._progress(text, is_result)

    def accept(self, certificate: Certificate) -> None:
        """Take a proved certificate as the best so far. A run that is stopped yields the last one taken here."""
        coverage = measure_coverage(certificate)
        if self.best and not self._outranks(certificate, coverage.of_domain, self.best):
            return
        self._history.append((round(self.seconds, 2), coverage.of_domain))
        record = {
            "coverage": coverage.of_domain,
            "safe_coverage": coverage.of_safe_set,
            "seconds": round(self.seconds, 2),
            "history": [list(entry) for entry in self._history],
        }
        self.best = replace(certificate, settings=self.settings.as_data(), record={**certificate.record, **record})
        # Whoever stops the run on reading the report must already have the certificate.
        if self._checkpoint:
            self._checkpoint(self.best)
        self.report(f"proved: {coverage}", is_result=True)

    def _outranks(self, new: Certificate, coverage: float, old: Certificate) -> bool:
        """Coverage decides, unless it is not the objective, or one that is not tiny leans on fewer edges."""
        is_larger = coverage >= old.coverage
        if old.stopping:
            return is_larger or bool(new.stopping)  # its bounds are of a higher degree
        if new.guarantees.kept_edges == old.guarantees.kept_edges:
            return is_larger or bool(self.settings.focus)
        is_either_tiny = min(coverage, old.coverage) < TINY_SHARE * max(coverage, old.coverage)
        gain = len(leaned_on(old)) - len(leaned_on(new))
        return gain > 0 if gain and not is_either_tiny else is_larger
