"""Our speed as a ratio to a peer's, measured in the same run: `python -m benchmarks`."""
