"""The `steering` command: the one place that wires parts together."""
