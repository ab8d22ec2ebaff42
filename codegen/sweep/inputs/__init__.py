"""What a sweep is asked to do: its options and its starts, checked."""
