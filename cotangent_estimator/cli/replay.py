"""`cotangent replay`."""

import json
from argparse import Namespace
from functools import partial

from ..analysis.replay import Replay, play
from ..analysis.rows import CSV_HEADER, write_csv
from ..io.recording import open_recording
from ..io.staging import staged
from . import parameters
from .console import progress_bar


def run(arguments: Namespace) -> None:
    config = parameters.load(arguments)
    with (
        open_recording(arguments.recording) as recording,
        staged(arguments.output, ["estimate.csv", "summary.json"], arguments.overwrite) as folder,
        (folder / "estimate.csv").open("w", encoding="ascii", newline="") as csv,
        progress_bar("replaying") as progress,
    ):
        csv.write(CSV_HEADER)
        replay = Replay(config, [partial(write_csv, csv)])
        summary = play(recording, replay, arguments.truth, arguments.truth_momentum, progress)
        (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    print(f"wrote {summary['rows']} rows to {arguments.output}")
