"""The trial of a file on held-out data, by the whole filter."""
