"""Says which input is at fault, why, and what to write in the parameters. It goes by the inputs, not the estimate."""
