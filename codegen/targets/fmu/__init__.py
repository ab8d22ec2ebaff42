"""What `build --format fmu` writes: the filter as an FMI 2.0 unit, with its sources and a binary."""
