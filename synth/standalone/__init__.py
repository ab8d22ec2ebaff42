"""A proof that can be checked without liftguard. Its `check.py` is `core.py`, followed by one kind's conditions."""
