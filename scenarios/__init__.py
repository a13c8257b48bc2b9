"""Flights, vehicles and faults that both the tests and the benchmarks use."""
