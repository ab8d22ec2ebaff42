"""From a stopping certificate to the specification of its filter. docs/stopping.md has the derivation."""
