"""The report beside a parameter file. That file is written first, and no failure here is more than a warning."""

import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import UserError
from ..io.staging import staged_path
from .console import printable, progress_bar

if TYPE_CHECKING:  # matplotlib is slow to load
    from ..evaluation.report import Report

log = logging.getLogger(__name__)


def _path_of(output: Path) -> Path:
    return output.with_name(f"{output.stem}.report.html")


def _write(path: Path, draw: Callable[[], "Report"], inputs: Sequence[Path], overwrite: bool) -> None:
    from ..evaluation.report import is_report

    if path.exists() and (not path.is_file() or any(path.samefile(own) for own in inputs)):
        raise UserError(f"{path}: is an input or no plain file, so it stays; choose another --output")
    with staged_path(path, overwrite or is_report(path)) as scratch:
        draw().write(scratch)


def write_report(output: Path, draw: Callable[[], "Report"], inputs: Sequence[Path], overwrite: bool) -> None:
    """An earlier report is replaced unasked, and one of `inputs` never."""
    try:
        with progress_bar("drawing"):
            _write(_path_of(output), draw, inputs, overwrite)
    except (UserError, OSError) as error:
        log.warning("no report was written: %s", error)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"{printable(str(output))} was written, but no report") from None
    else:
        print(f"The report is {printable(str(_path_of(output)))}")


def warn_of_stale_report(output: Path) -> None:
    if os.path.isfile(path := _path_of(output)):
        log.warning("%s: is not of this run", path)
