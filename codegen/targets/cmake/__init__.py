"""What `build` writes: the filter as a CMake project, with an example and a self-test."""
