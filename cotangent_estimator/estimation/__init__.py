"""Parameters, inputs and the Estimator, the only owner of time."""
