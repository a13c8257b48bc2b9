"""Output that appears whole or not at all, and never over a user's file unasked."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..core.errors import UserError
from ..parameters.parameter_editor import merged_text

_OF_WRITING = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


def _is_bag(path: Path) -> bool:
    return all(item.name == "metadata.yaml" or item.suffix in (".db3", ".mcap") for item in path.iterdir())


def is_recording_file(path: Path) -> bool:
    return path.name == "metadata.yaml" or path.suffix in (".db3", ".mcap", ".bag", ".ulg", ".zstd")


def refuse_to_replace(inputs: Sequence[Path], targets: Sequence[Path]) -> None:
    """Not even with --overwrite."""
    for target in targets:
        if target.exists() and any(path.resolve().is_relative_to(target.resolve()) for path in inputs):
            raise UserError(f"{target}: is the recording that is being read; choose another --output")


def check_parameter_output(inputs: Sequence[Path], target: Path) -> None:
    if target.is_dir() or is_recording_file(target) or is_recording_file(target.resolve()):
        raise UserError(f"{target}: is a folder or part of a recording; give a YAML file as --output")
    refuse_to_replace(inputs, [target])


def _check_free(target: Path, overwrite: bool) -> None:
    if not os.path.lexists(target) or (target.is_dir() and not any(target.iterdir())):
        return
    if not overwrite:
        raise UserError(f"{target}: exists already; choose another --output, or add --overwrite")
    if target.is_dir() and not _is_bag(target):
        raise UserError(f"{target}: is a folder that holds more than a bag, so it stays; choose another --output")


@contextmanager
def staged(folder: Path, names: Sequence[str], overwrite: bool = False) -> Iterator[Path]:
    """Gives a scratch folder. If the block ends well, those of `names` in it move into `folder`; else nothing does."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder}: is a file; give a folder as --output")
    for name in names:
        _check_free(folder / name, overwrite)
    nearest = next(parent for parent in (folder.absolute(), *folder.absolute().parents) if parent.exists())
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".cotangent-", dir=nearest))
    except OSError as error:
        raise UserError(f"{folder}: cannot be written: {error.strerror}") from None
    try:
        yield scratch
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            _check_free(folder / name, overwrite)
        for name in names:
            if not (scratch / name).exists():
                continue
            if os.path.lexists(folder / name) and ((folder / name).is_dir() or (scratch / name).is_dir()):
                (folder / name).rename(scratch / f".old-{name}")
            os.replace(scratch / name, folder / name)
    except OSError as error:
        # A failed write names no file, or one in the scratch folder. An error in reading an input stays as it is.
        if not (Path(str(error.filename)).is_relative_to(scratch) if error.filename else error.errno in _OF_WRITING):
            raise
        target = folder / names[0] if len(names) == 1 else folder
        raise UserError(f"{target}: cannot be written: {error.strerror}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def staged_path(target: Path, overwrite: bool = False) -> Iterator[Path]:
    """The same for one file or bag."""
    target = Path(os.path.abspath(target))
    with staged(target.parent, [target.name], overwrite) as scratch:
        yield scratch / target.name


@contextmanager
def staged_parameters(target: Path, overwrite: bool, node: str = "", edits: bool = False) -> Iterator[Path]:
    """The same for a parameter file, which keeps its links, its mode, its owner and all that is another node's.

    With `edits` it also keeps its comments where it is ours alone. `node` is the estimator's full name, if it has one.
    """
    _check_free(target, overwrite)
    target = target.resolve()
    if target.exists() and not target.is_file():
        raise UserError(f"{target}: is not a plain file, so it stays; choose another")
    with staged_path(target, overwrite) as path:
        yield path
        if target.exists():
            path.write_bytes(merged_text(target, path.read_text(encoding="utf-8"), node, edits).encode())
        with path.open("rb") as file:
            os.fsync(file.fileno())  # a robot may be switched off next
        if target.exists():
            with suppress(PermissionError):
                os.chown(path, target.stat().st_uid, target.stat().st_gid)
            shutil.copymode(target, path)
