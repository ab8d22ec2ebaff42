"""Rerun the comparison of Chaubey et al., and set its results beside theirs."""
