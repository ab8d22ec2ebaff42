"""What `build --format platformio` writes: the filter as a library in the Arduino layout."""
