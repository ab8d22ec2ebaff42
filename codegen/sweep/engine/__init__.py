"""The compiled closed loop, run in batches on threads or on a cluster."""
