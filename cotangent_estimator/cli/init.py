"""`cotangent init`."""

from argparse import Namespace
from pathlib import Path

from ..drafting.draft import draft_of
from ..drafting.values import Draft
from ..io.staging import check_parameter_output, staged_parameters
from ..parameters.config import parse
from ..parameters.parameter_file import parse_override
from ..parameters.parameter_writer import commented_text
from .console import printable, progress_bar


def write(draft: Draft, path: Path) -> None:
    parse(draft.values)
    heading = "Drafted from a recording. With commands or a tracker, `cotangent tune` replaces the guesses."
    path.write_text(commented_text(draft.values, draft.comments, heading), encoding="utf-8")


def run(arguments: Namespace) -> None:
    check_parameter_output([arguments.recording, *filter(None, [arguments.urdf])], arguments.output)
    with staged_parameters(arguments.output, arguments.overwrite) as path:
        with progress_bar("reading"):
            draft = draft_of(arguments.recording, dict(map(parse_override, arguments.set)), arguments.urdf)
        write(draft, path)
    print(*map(printable, draft.notes), f"wrote {arguments.output}", sep="\n")
