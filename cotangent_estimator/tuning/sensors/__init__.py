"""The fit of the sensors' own parameters."""
