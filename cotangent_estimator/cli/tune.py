"""`cotangent tune`."""

import math
from argparse import Namespace
from collections.abc import Iterator

from ..analysis.tuning.tune import Tuning, tune
from ..estimation import parameter_file
from ..estimation.parameter_writer import parameter_text
from ..io.staging import staged_path
from . import parameters
from .console import progress_bar


def _text(tuning: Tuning) -> Iterator[str]:
    findings = tuning.findings
    width = max(len(line.label) for line in findings.lines)
    yield f"{'':{width}}  {'before':>10}  {'after':>10}  95% interval"
    for label, before, after, std in findings.lines:
        interval = (
            "" if math.isnan(std) else f"± {2 * std:.2g}" if 2 * std < 1e3 * abs(after) + 1e-3 else "an upper bound"
        )
        yield f"{label:{width}}  {'unset' if before is None else f'{before:.4g}':>10}  {after:10.4g}  {interval}"
    yield "\nNot revealed by this motion, and left alone:"
    yield from (f"  {line}" for line in findings.unrevealed)
    yield from (f"\n{note}" for note in findings.notes)
    if tuning.scores:
        before, after = tuning.scores
        yield f"\nOn held-out data, a fifth that a trial fit did not see, in {after.gaps} gaps of {tuning.horizon:.2g} s:"
        yield f"  error, as a share of holding {tuning.motion_sensor}'s last reading: {before.share:.3g} -> {after.share:.3g}"
        yield f"  NIS of the first sample after a gap (3 is honest): {before.nis:.3g} -> {after.nis:.3g}"
    else:
        yield "\nThe recording is too short to hold any of it out, so the fit has no score."
    means = ", ".join(f"{name} {mean:.2f} ({dof} is honest)" for name, (mean, dof) in tuning.nis.items())
    yield f"The file is fitted on all of the data. Mean NIS with it: {means}"


def run(arguments: Namespace) -> None:
    guess = parameters.load(arguments)
    with staged_path(arguments.output, arguments.overwrite) as path:
        with progress_bar("tuning") as progress:
            tuning = tune(arguments.recordings, guess, progress)
        source = parameter_file.read(arguments.params)
        path.write_text(parameter_text(tuning.config, source, "Written by `cotangent tune`."), encoding="utf-8")
    print(*_text(tuning), f"wrote {arguments.output}", sep="\n")
