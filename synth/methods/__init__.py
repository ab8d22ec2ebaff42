"""The synthesis methods: joint (one witness for all barriers) and successive (a bank with fixed controls)."""
