"""Each target's own task, for the certificates of five seeds: `python -m benchmarks.seeds [TARGET ...]`."""

import sys

import codegen
import synth
from benchmarks.tables import print_heading, print_row
from synth.targets import TARGETS

SEEDS = range(5)


def main() -> None:
    print_heading(["Target"], ["Seed", "Coverage", "Certified starts", "Reached", "Contacts", "Left the domain"])
    for name in sys.argv[1:] or ["ct_ldbb", "ct_ldbb_paper", "pm_ldbb"]:
        target = TARGETS[name]
        for seed in SEEDS:
            certificate = synth.synthesize(synth.load_model(target.model_path), **target.options | {"seed": seed})
            result = codegen.build(certificate).sweep()
            counts = result.certified_starts, result.reached, result.broken_constraints, result.left_domain
            print_row(name, seed, f"{certificate.coverage:.1%}", *counts)


if __name__ == "__main__":
    main()
