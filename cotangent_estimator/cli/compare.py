"""`cotangent compare`."""

import json
from argparse import Namespace

from ..comparison.experiment import compare, paper_config
from ..comparison.page import comparison_report
from ..comparison.verdict import verdict
from ..core.errors import UserError
from ..io.staging import staged
from ..parameters.parameter_file import SIMULATOR
from . import parameters
from .console import progress_bar


def run(arguments: Namespace) -> None:
    if arguments.paper:
        config = parameters.overridden(paper_config(arguments.paper), arguments)
        subject = f"the paper's trajectory {arguments.paper}"
    elif arguments.duration is None:
        raise UserError("--duration: is needed with --params; give the horizon in seconds")
    else:
        config, subject = parameters.load(arguments, SIMULATOR), arguments.params.name
    with staged(arguments.output, ["results.json", "report.html"], arguments.overwrite) as folder:
        with progress_bar("sampling") as progress:
            comparison = compare(config, arguments.duration or 1.0, arguments.particles, progress)
        (folder / "results.json").write_text(json.dumps(comparison.results, indent=1, allow_nan=False) + "\n")
        comparison_report(comparison, subject).write(folder / "report.html")
    print(*verdict(comparison.results), f"The report is {arguments.output / 'report.html'}", sep="\n")
