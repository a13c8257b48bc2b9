"""The paper's experiment: both backends against a Monte Carlo of the same body."""
