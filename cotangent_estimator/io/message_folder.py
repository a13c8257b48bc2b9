"""`--messages`: where the .msg files lie, for every bag that a command opens."""

from contextvars import ContextVar
from pathlib import Path

MESSAGE_FOLDER: ContextVar[Path | None] = ContextVar("message_folder", default=None)
