"""Between two events: the actuators, the surroundings and the motion."""
