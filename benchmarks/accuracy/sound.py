"""Real recordings whose sensors are sound: is anything advised, with the file of `init` or with that of `tune`?

    python -m benchmarks.accuracy.sound [--files init tune] [--only NAME...] [FOLDER...]

`tune` gets the recordings NAME_train* of each NAME_test*, or else the recording itself. Every finding counts, also one
that was later taken back, since a node would have logged it. It exits 1 if anything is advised.
"""

import argparse
import io
import logging
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from cotangent_estimator.cli.main import main as cotangent
from cotangent_estimator.diagnosis.finding import UNKNOWN, Finding
from cotangent_estimator.io.recorded_mounts import recorded_mounts
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.replay.player import Replay, play
from cotangent_estimator.replay.review.trace import Trace
from cotangent_estimator.replay.review.verdict import judge

SHARED = Path(__file__).resolve().parents[3] / "shared"


def advice_on(path: Path, file: Path) -> list[str]:
    """The warnings about the file, each cause that was named, and the verdict's advice."""
    config, findings = parameter_file.load(file), dict[Finding, None]()
    with open_recording(path) as recording:
        replay = Replay(config.changed(recorded_mounts(config, recording)))
        trace = Trace(replay, recording.start_ns())
        replay.on_steps.append(lambda _: findings.update(dict.fromkeys(replay.estimator.findings())))
        play(recording, replay)
    trace.finish()
    verdict = judge(trace)
    findings.update(dict.fromkeys(replay.estimator.findings()))
    named = [finding.text for finding in findings if finding.cause != UNKNOWN or finding.cure]
    slips = [warning for warning in config.warnings if "write" in warning]
    return slips + named + [line for line in verdict.text if line.startswith("Look at")]


def _recordings(folders: list[Path]) -> Iterator[Path]:
    for folder in folders:
        yield from (path for path in sorted(folder.iterdir()) if path.suffix == ".ulg" or any(path.glob("*.mcap")))


def _written(command: str, path: Path, folder: Path) -> Path | None:
    """The file, unless the command refuses."""
    name = re.split("_test|_train", path.name)[0] if command == "tune" else path.name
    sources = sorted(path.parent.glob(f"{name}_train*")) or [path]
    file = folder / f"{command}_{name}.yaml"
    if not file.exists():
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            cotangent([command, *map(str, sources), "--output", str(file)])
    return file if file.exists() else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, default=[SHARED / "real", SHARED / "recordings"])
    parser.add_argument("--files", nargs="+", choices=("init", "tune"), default=("init", "tune"))
    parser.add_argument("--only", nargs="+", default=("",), help="how the recordings' names begin")
    arguments, results = parser.parse_args(), []
    if absent := [folder for folder in arguments.folders if not folder.is_dir()]:
        sys.exit(f"{absent[0]}: is absent; the recordings are not part of the repository")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for path in _recordings(arguments.folders):
            for command in arguments.files if path.name.startswith(tuple(arguments.only)) else ():
                if file := _written(command, path, Path(folder)):
                    results.append(advice_on(path, file))
                said = (" | ".join(results[-1]) or "nothing") if file else "refused"
                print(f"{path.name:24} {command}  {said}", flush=True)
    print(f"advice in {sum(map(bool, results))} of {len(results)} replays")
    return int(any(results))


if __name__ == "__main__":
    sys.exit(main())
