"""`--time`: the user's word on the time of every table that a command opens."""

from contextvars import ContextVar

TIME_COLUMN = ContextVar("time_column", default="")  # COLUMN[:UNIT]
