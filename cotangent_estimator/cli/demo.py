"""`cotangent demo`."""

import itertools
from argparse import Namespace
from pathlib import Path

import numpy as np
from rich.console import Console

from ..io.staging import staged_path
from ..nodes.demo.display import PARAMETERS, watch
from ..nodes.demo.observer import observed
from ..nodes.demo.plot import draw


def run(arguments: Namespace) -> None:
    names = (Path(f"cotangent_demo{f'_{k}' if k > 1 else ''}.png") for k in itertools.count(1))
    output = arguments.output or next(name for name in names if not name.exists())
    console = Console(highlight=False)
    with staged_path(output, arguments.overwrite) as path:
        console.print("Starting simulator_node and estimator_node. The first start compiles, in about half a minute.")
        with observed(PARAMETERS) as observer:
            moments = watch(observer, arguments.duration, console)
        draw(moments, path)
    inside = np.mean([np.abs(moment.error) <= moment.bound for moment in moments])
    print(f"The truth was inside ±3σ {inside:.1%} of the time. The plot is {output}")
