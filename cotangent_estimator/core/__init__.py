"""The mathematics. It knows nothing of clocks, files or messages."""
