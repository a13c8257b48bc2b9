"""One true body and its sensors, as events."""
