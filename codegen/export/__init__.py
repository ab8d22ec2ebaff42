"""What an export holds beside the filter: CMake target, example, self-test, certificate and README."""
