"""The `cotangent` command."""
