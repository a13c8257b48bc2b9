"""Studies of accuracy and consistency that are too long for the tests."""
