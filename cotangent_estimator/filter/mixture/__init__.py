"""A Gaussian mixture, for a belief that is too wide or too bent for one Gaussian. It wraps the filter."""
