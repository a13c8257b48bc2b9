"""Warnings and progress, on stderr."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def printable(text: str) -> str:
    """Text from a user's file must not steer their terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class WarningsToStderr(logging.Handler):
    """Prints each distinct warning once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in self._seen:
            self._seen.add(text)
            print(f"warning: {printable(text)}", file=sys.stderr)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. It draws only on a terminal, and pulses until the first share."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    from ..core.jit import cache

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task, compiler = progress.add_task(title, total=1.0, start=False), logging.getLogger(cache.__name__)

        def show(share: float) -> None:
            progress.start_task(task)
            progress.update(task, completed=share, description=title)

        def tell(record: logging.LogRecord) -> bool:
            if record.levelno == logging.INFO:
                progress.update(task, description=f"{title}: {record.getMessage()}")
            return True

        compiler.setLevel(logging.INFO)
        compiler.addFilter(tell)
        try:
            yield show
        finally:
            compiler.removeFilter(tell)
