"""Events in the order of their times, however late they come."""
