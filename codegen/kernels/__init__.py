"""The barrier, its derivatives and eta as expression graphs, with bounds on their rounding errors."""
