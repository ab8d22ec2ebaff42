"""Sum-of-squares programs over a polynomial system, and the solvers for them."""
