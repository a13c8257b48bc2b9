"""Does `tune` leave a real vehicle worse off? The tilt's error with its file, against that with `init`'s.

    python -m benchmarks.accuracy.unharmed [FOLDER...] [--only CASE...]

A folder has recordings CASE_train* and CASE_test*, the latter with the truth on /truth/pose. Both files come from the
training recordings, or else from the first test, and every test is replayed with every sensor. It exits 1 if the
target is missed.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from cotangent_estimator.cli.main import main as cotangent
from cotangent_estimator.core.algebra import Array
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.parameters.parameter_file import load

REAL = Path(__file__).resolve().parents[3] / "shared" / "real"
MOST = 1.1  # of the error with `init`'s file
_SETTLED = 1.0  # s from the start
_UP = np.array([0.0, 0.0, 1.0])


def _succeeds(*words: object) -> bool:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return cotangent(list(map(str, words))) == 0


def _truth(recording: Path) -> tuple[Array, Rotation]:
    with open_recording(recording) as opened:
        poses = [(ns, message.pose.orientation) for _, ns, message in opened.messages({"/truth/pose"})]
    return np.array([ns for ns, _ in poses]), Rotation.from_quat([[q.x, q.y, q.z, q.w] for _, q in poses])


def _scores(parameters: Path, tests: Sequence[Path]) -> tuple[float, float]:
    """The tilt's RMS error in degrees, and the fraction of the outputs that are trusted."""
    errors, trusted, output = [], [], parameters.with_suffix("")
    for test in tests:
        assert _succeeds("replay", test, "--params", parameters, "--output", output, "--no-report", "--overwrite")
        header, *rows = (line.split(",") for line in (output / "estimate.csv").read_text().splitlines())
        columns = dict(zip(header, zip(*rows, strict=True), strict=True))
        stamps_ns, (truth_ns, truth) = np.array(columns["stamp_ns"], np.int64), _truth(test)
        times, wanted = 1e-9 * (stamps_ns - stamps_ns[0]), 1e-9 * (truth_ns - stamps_ns[0])
        scored = (wanted > _SETTLED) & (wanted < times[-1])
        attitudes = Rotation.from_quat(np.array([columns[f"q{axis}"] for axis in "xyzw"], float).T)
        ups = (own.inv().apply(_UP) for own in (Slerp(times, attitudes)(wanted[scored]), truth[scored]))
        errors.append(np.arccos(np.einsum("ki,ki->k", *ups).clip(-1, 1)))
        trusted.append(np.isin(columns["status"], ("ok", "coasting")))
    return float(np.degrees(np.sqrt(np.mean(np.concatenate(errors) ** 2)))), float(np.concatenate(trusted).mean())


def _holds(case: str, training: Sequence[Path], tests: Sequence[Path], folder: Path) -> bool:
    drafted, tuned = folder / "init.yaml", folder / "tune.yaml"
    if not _succeeds("init", training[0], "--output", drafted):
        print(f"{case:14} skipped: `init` writes no file")
        return True
    assert _succeeds("tune", *training, "--output", tuned)
    before, was_trusted = _scores(drafted, tests)
    is_same = tuned.read_text() == drafted.read_text()
    after, trusted = (before, was_trusted) if is_same else _scores(tuned, tests)
    written = "the same file" if is_same else "with commands" if load(tuned).torque.topic else "without commands"
    print(
        f"{case:14} {'ok    ' if after <= MOST * before else 'MISSED'} tilt {before:.2f}° -> {after:.2f}°, "
        f"{after / before:.2f} times; trusted {was_trusted:.0%} -> {trusted:.0%}; {written}",
        flush=True,
    )
    return after <= MOST * before


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.accuracy.unharmed", description="Tuned against drafted."
    )
    parser.add_argument("folders", nargs="*", type=Path, default=[REAL])
    parser.add_argument("--only", nargs="+", metavar="CASE")
    arguments, missed = parser.parse_args(), 0

    def recordings(pattern: str) -> list[Path]:
        return sorted(path for folder in arguments.folders for path in folder.glob(pattern))

    cases = sorted({path.name.partition("_test")[0] for path in recordings("*_test*")})
    if not cases or not set(arguments.only or ()) <= set(cases):
        parser.error(f"the folders have these cases: {', '.join(cases) or 'none'}; they are not in the repository")
    for case in arguments.only or cases:
        tests = recordings(f"{case}_test*")
        with tempfile.TemporaryDirectory() as folder:
            missed += not _holds(case, recordings(f"{case}_train*") or tests[:1], tests, Path(folder))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
