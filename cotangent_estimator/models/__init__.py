"""The physics: the body, what drives it, and what its sensors read. A model knows its own states alone."""
