"""Parses the command line, and turns an expected error into one line."""

import argparse
import logging
import math
import os
import signal
import sys
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..core.dependencies import explained_imports, import_program
from ..core.errors import UserError
from ..io.message_folder import MESSAGE_FOLDER
from ..io.time_column import TIME_COLUMN
from .console import WarningsToStderr, printable


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see `{self.prog} --help`)\n")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _seconds(text: str) -> float:
    if 0 < _number(text) < math.inf:
        return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")


def _folder(text: str) -> Path:
    if Path(text).is_dir():
        return Path(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a folder")


class _Hide(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        # The period is part of END, since a fourth value could not be told from the recording's path.
        topic, first, (last, repeats, every) = values[0], values[1], values[2].partition("/")
        start, end, period = map(_number, (first, last, every if repeats else "0"))
        if not 0 <= start < end:
            raise argparse.ArgumentError(self, f"{first!r} {last!r} is not a start and a later end in seconds")
        if repeats and not 0 < period < math.inf:
            raise argparse.ArgumentError(self, f"{every!r} is not a period in seconds, as in `--hide imu 15 25/15`")
        if repeats and round(period - (end - start), 9) <= 0:
            cure = "give a longer period, or an earlier end"
            raise argparse.ArgumentError(self, f"hiding {end - start:g} s every {period:g} s leaves no pause; {cure}")
        namespace.hide = [*namespace.hide, (topic, start, end, period)]


def _add_parameters(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument("--params", type=Path, required=required, metavar="FILE", help="a ROS 2 parameter file")
    _add_overrides(parser)


def _add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="extend",
        nargs=1,
        default=[],
        metavar="KEY=VALUE",
        help="override a parameter; may repeat",
    )


def _add_output(parser: argparse.ArgumentParser, name: str, meaning: str, required: bool = True) -> None:
    parser.add_argument("--output", type=Path, required=required, metavar=name, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace output that exists")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="cotangent", description="Attitude and angular momentum from commanded torque.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    demo = command("demo", "run the simulator and the estimator over ROS 2, and show estimate beside truth")
    demo.add_argument("--duration", type=_seconds, default=15.0, metavar="S", help="default: 15")
    _add_output(demo, "PNG", "the plot; default: a new file cotangent_demo*.png here", required=False)

    check = command("check", "validate a parameter file")
    check.add_argument("file", type=Path)
    _add_overrides(check)

    simulate = command("simulate", "write a bag of simulated inputs, with the truth")
    _add_parameters(simulate)
    simulate.add_argument("--duration", type=_seconds, required=True, metavar="S")
    simulate.add_argument("--seed", type=int, metavar="N", help="default: simulation.seed")
    _add_output(simulate, "BAG", "the bag's folder")

    info = command("info", "list a recording's topics, and the inputs that they could be")
    info.add_argument("recording", type=Path, help="a ROS bag or one of its files, a .ulg, a .BIN, or a table")
    info.add_argument("--json", action="store_true", help="print JSON, not a table")

    init = command("init", "write a first parameter file from a recording")
    init.add_argument("recording", type=Path)
    init.add_argument("--urdf", type=Path, metavar="FILE", help="take the inertia from its fixed links")
    _add_overrides(init)
    _add_output(init, "FILE", "the parameter file")

    replay = command("replay", "run the estimator on a recording")
    replay.add_argument("recording", type=Path)
    _add_parameters(replay)
    _add_output(replay, "DIR", "gets estimate.csv, summary.json and report.html")
    replay.add_argument("--truth", metavar="TOPIC", help="the true attitude; default: truth/pose, if it is there")
    replay.add_argument("--truth-momentum", metavar="TOPIC", help="the true momentum; default: truth/momentum")
    replay.add_argument(
        "--hide",
        action=_Hide,
        nargs=3,
        default=[],
        metavar=("TOPIC", "START", "END[/PERIOD]"),
        help="withhold a topic, one input by its name, or all `sensors`, between these seconds of the recording and "
        "again every PERIOD: `--hide sensors 15 25/15` is 10 s from 15 s, 30 s, 45 s and so on; may repeat",
    )
    replay.add_argument(
        "--smooth", action="store_true", help="also write DIR/smoothed.csv, whose rows use the later samples too"
    )
    replay.add_argument("--both-backends", action="store_true", help="also run the other backend, and overlay it")
    replay.add_argument("--bag", action="store_true", help="also write the node's topics to DIR/estimate_bag")
    replay.add_argument("--tum", action="store_true", help="also write DIR/estimate.tum and truth.tum, for evo")
    replay.add_argument("--no-report", action="store_true", help="leave out report.html and the verdict")

    compare = command("compare", "measure both backends against a Monte Carlo of the same body")
    subject = compare.add_mutually_exclusive_group(required=True)
    subject.add_argument("--paper", type=int, choices=(1, 2), help="one of the paper's trajectories")
    subject.add_argument("--params", type=Path, metavar="FILE", help="its body, initial and simulation torque")
    _add_overrides(compare)
    compare.add_argument("--duration", type=_seconds, metavar="S", help="default with --paper: 1")
    compare.add_argument("--particles", type=int, metavar="N", help="default: as many as take a few seconds")
    compare.add_argument("--seed", type=int, metavar="N", help="default: simulation.seed")
    _add_output(compare, "DIR", "gets results.json and report.html")

    tune = command("tune", "fit the parameters to recordings, and write them as a file")
    tune.add_argument("recordings", type=Path, nargs="+", metavar="RECORDING")
    _add_parameters(tune, required=False)
    _add_output(tune, "FILE", "the tuned parameter file; robot.yaml gets robot.report.html beside it")
    tune.add_argument("--no-report", action="store_true", help="leave out the report")

    for reader in (info, init, replay, tune):
        reader.add_argument("--messages", type=_folder, metavar="FOLDER", help="the .msg files that a bag lacks")
        reader.add_argument(
            "--time", metavar="COLUMN[:UNIT]", help="a table's time, in s, ms, us, ns or counts of 100Hz"
        )

    ahead = command(
        "compile", "compile ahead of the first start: all that the nodes need for --params, or else everything"
    )
    _add_parameters(ahead, required=False)
    return parser


def main(argv: list[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # The matrices are narrow: on a busy machine, BLAS's threads only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    log, handler = logging.getLogger(__name__.partition(".")[0]), WarningsToStderr()
    log.addHandler(handler)
    # So that a terminated run also takes its scratch files with it.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    time_column = TIME_COLUMN.set(getattr(arguments, "time", None) or "")
    message_folder = MESSAGE_FOLDER.set(getattr(arguments, "messages", None))
    try:
        with explained_imports():
            import_program(f"{__package__}.{arguments.command}").run(arguments)
    except (UserError, OSError) as error:
        print(f"error: {printable(' '.join(str(error).splitlines()))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print(f"interrupted; {str(interrupt) or 'nothing was written'}", file=sys.stderr)
        return 130
    finally:
        TIME_COLUMN.reset(time_column)
        MESSAGE_FOLDER.reset(message_folder)
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)
    return 0
