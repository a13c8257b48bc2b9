"""The error that a user can cure."""


class UserError(ValueError):
    """A mistake in a user's file, argument or data. Its text is one line that names the cause."""
