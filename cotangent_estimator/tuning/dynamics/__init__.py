"""The fit of the body, its actuators and its process noise."""
