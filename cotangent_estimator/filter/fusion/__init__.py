"""At an event: the update that every sensor shares."""
