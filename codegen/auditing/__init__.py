"""Does a recorded log fit a model? Numerical, and no part of any proof."""
