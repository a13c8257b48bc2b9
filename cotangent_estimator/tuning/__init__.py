"""Fits the parameters to recordings. docs/tuning.md has the method."""
