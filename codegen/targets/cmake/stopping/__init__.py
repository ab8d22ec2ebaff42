"""What the self-test and the example of a stopping filter run."""
