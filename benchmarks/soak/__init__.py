"""Hours of faults, simulated or through the live nodes."""
