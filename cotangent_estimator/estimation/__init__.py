"""From raw samples to estimates, in three stages: validate, watch the clock, filter."""
