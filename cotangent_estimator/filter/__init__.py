"""The filter: inputs in time order, each with the state that it leaves behind."""
