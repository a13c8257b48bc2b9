"""Imports what we depend on. A package that is missing, too old or built for another NumPy gives one line."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from traceback import walk_tb
from types import ModuleType

from .errors import UserError

_PACKAGE = __name__.partition(".")[0]
_ASKED_OF_PIP = {  # where that is not the module's name
    "backports": "backports.zstd rosbags",  # a rosbags that has not brought it is too old
    "numba": "'numba!=0.58.0'",  # pip takes that for Ubuntu 22.04's NumPy, which it then refuses
    "urdf_parser_py": "urdf-parser-py",
    "yaml": "PyYAML",
}
_ENDINGS_IN_ROS = ("rclpy", "_msgs", "_srvs", "_interfaces")


class BrokenInstall(UserError, ImportError):
    """A package that we need cannot be imported."""


def pip_command(requirement: str) -> str:
    """It keeps NumPy as it is, since ROS's messages are compiled against it."""
    numpy = sys.modules.get("numpy")
    wanted = f"--upgrade {requirement}" + (f" numpy=={numpy.__version__}" if numpy else "")
    if sys.prefix != sys.base_prefix:
        return f"{sys.executable} -m pip install {wanted}"
    return f"PIP_BREAK_SYSTEM_PACKAGES=1 {sys.executable} -m pip install --user {wanted}"


def in_brief(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line.partition('. ')[0].rstrip('.')}"


def _failed_package(error: Exception) -> str | None:
    """The one that we were importing, if that is what raised the error."""
    frames = (frame for frame, _ in walk_tb(error.__traceback__) if frame.f_code.co_name == "<module>")
    modules = [frame.f_globals.get("__name__") for frame in frames]
    modules += [error.name] if isinstance(error, ImportError) else []
    packages = (module.partition(".")[0] for module in modules if module)
    return next((name for name in packages if name != _PACKAGE and name not in sys.stdlib_module_names), None)


@contextmanager
def explained_imports() -> Iterator[None]:
    """Raises BrokenInstall for whatever another package raises while it is imported. Other errors pass."""
    try:
        yield
    except Exception as error:
        name = _failed_package(error)
        if name is None:
            raise
        if not name.endswith(_ENDINGS_IN_ROS):
            cure = f"run `{pip_command(_ASKED_OF_PIP.get(name, name))}`"
        elif "numpy" in str(error).lower():
            cure = "ROS needs the NumPy that it was built with, so uninstall the one from pip"
        else:
            cure = "source your ROS 2 installation, or run `make demo` in a clone"
        raise BrokenInstall(f"{name} cannot be imported ({in_brief(error)}); {cure}") from error


def import_program(name: str) -> ModuleType:
    """For a process's main module. What it loads stays, and collecting among that took a third of a short run."""
    if name in sys.modules:
        return sys.modules[name]
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()
