"""Monte Carlo of the stochastic equation, and statistics of its samples."""
