"""The exact checker. It imports no solver and no method, and uses no floating-point arithmetic."""
