"""The error that a user can cure."""


class UserError(ValueError):
    """A mistake in a user's file, argument or data. Its text is one line that names the cause."""


class Interrupted(KeyboardInterrupt, Exception):
    """Ctrl-C, in a form that compiled code can raise."""
