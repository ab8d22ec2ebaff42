"""Run a function in another process, under limits of time and memory. A native call can be stopped in no other way."""
