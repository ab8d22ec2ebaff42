"""Totals over runs, in bounded memory. Merging uses whole numbers and minima alone, so its order cannot matter."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codegen.sweep.engine.records import COUNTS, METRICS, OUTCOMES, Array, Table

WORST_RUNS = 10
_DROPPED_BITS = 42  # of a double's 52, which leaves bins that are at most 0.1% wide


class Quartiles(NamedTuple):
    """Over `count` runs. Each is a value that occurred; the middle three are at most 0.1% below the exact ones."""

    count: int  # type: ignore[assignment]
    least: float
    lower: float
    median: float
    upper: float
    most: float


@dataclass(frozen=True)
class Histogram:
    """The occupied bins in order, each known by its least value."""

    values: Array
    counts: NDArray[np.int64]
    most: float

    @classmethod
    def of(cls, values: Array, counts: NDArray[np.int64] | None = None, most: float = -np.inf) -> Histogram:
        if counts is None:
            values = np.sort(values[~np.isnan(values)]) + 0.0  # the sum turns -0 into 0
            counts = np.ones(len(values), np.int64)
        if not len(values):
            return cls(values, counts, most)
        bins = values.view(np.int64) >> _DROPPED_BITS
        firsts = np.flatnonzero(np.concatenate([[True], bins[1:] != bins[:-1]]))
        return cls(values[firsts], np.add.reduceat(counts, firsts), max(most, float(values[-1])))

    def __add__(self, other: Histogram) -> Histogram:
        values = np.concatenate([self.values, other.values])
        order = np.argsort(values, kind="stable")
        return self.of(values[order], np.concatenate([self.counts, other.counts])[order], max(self.most, other.most))

    def quartiles(self) -> Quartiles | None:
        """The quartile q is the value of rank ceil(q n)."""
        if not len(self.values):
            return None
        totals = np.cumsum(self.counts)
        count = int(totals[-1])
        ranks = [-(-count * quarter // 4) for quarter in range(4)]
        least, lower, median, upper = self.values[np.searchsorted(totals, ranks)].tolist()
        return Quartiles(count, least, lower, median, upper, self.most)


def _worst(table: Table) -> Table:
    """Violations, then runs that broke a constraint or left the domain, then the closest; uncertified starts last."""
    outcome = np.where(table["outcome"] == OUTCOMES.index("uncertified"), len(OUTCOMES), table["outcome"])
    clearance = np.where(table["turned_nan"], -np.inf, table["least_clearance"])
    broke_nothing = ~(table["unsafe"] | table["turned_nan"])
    order = np.lexsort((table["run"], clearance, broke_nothing, table["faulty_holds"] == 0, outcome))
    return table[order[:WORST_RUNS]]


@dataclass(frozen=True)
class Tally:
    counts: Counter[str]
    histograms: dict[str, Histogram]
    worst: Table

    @classmethod
    def of(cls, table: Table) -> Tally:
        certified, safe = table["certified"], table["outcome"] == OUTCOMES.index("safe")
        runs = {
            "certified_starts": certified,
            "safe": safe,
            "violations": table["outcome"] == OUTCOMES.index("violation"),
            "broken_constraints": certified & table["unsafe"],
            "broken_limits": certified & table["broke_limit"],
            "reached": certified & table["reached"],
            "left_domain": certified & table["left_domain"],
            "unsafe_outside_domain": table["unsafe"] & (table["outcome"] == OUTCOMES.index("left_domain")),
            "unsafe_uncertified": table["unsafe"] & ~certified,
            "nan_runs": table["turned_nan"],
            "dipped_after_infeasible": certified & table["dipped_after_infeasible"],
        }
        if "touched_at_rest" in (table.dtype.names or ()):
            runs |= {"contacts_at_rest": certified & table["touched_at_rest"], "fast_fleets": table["too_fast"]}
        counts = Counter({name: int(np.count_nonzero(chosen)) for name, chosen in runs.items()})
        counts.update({name: int(table[name].sum()) for name in COUNTS}, runs=len(table))
        return cls(counts, {name: Histogram.of(table[name][certified]) for name in METRICS}, _worst(table))

    def __add__(self, other: Tally) -> Tally:
        histograms = {name: self.histograms[name] + other.histograms[name] for name in METRICS}
        worst = _worst(np.concatenate([self.worst, other.worst], dtype=self.worst.dtype))
        return Tally(self.counts + other.counts, histograms, worst)
