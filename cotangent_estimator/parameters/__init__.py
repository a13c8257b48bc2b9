"""The schema of the parameters, and the reading and writing of their files."""
