"""A first parameter file from a recording: `cotangent init`, and the start of `tune`."""
