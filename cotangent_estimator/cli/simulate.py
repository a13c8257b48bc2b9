"""`cotangent simulate`: the simulator's topics, straight into a bag."""

from argparse import Namespace

from ..core.errors import UserError
from ..io.bag_writer import write_bag
from ..io.compose import Composer
from ..io.staging import staged_path
from ..io.standard_messages import new_message
from ..parameters.parameter_file import SIMULATOR
from ..simulation.world import World
from . import parameters
from .console import progress_bar

START_NS = 1_700_000_000 * 10**9  # fixed, so that a seed gives the same bag
MAX_TICKS = 100_000_000


def run(arguments: Namespace) -> None:
    config = parameters.load(arguments, SIMULATOR)
    if config.simulation.profile == "external":
        raise UserError("simulation.profile: `external` needs a live controller; choose another, or use simulator_node")
    if arguments.duration * config.simulation.rate > MAX_TICKS:
        raise UserError(f"--duration: asks for more than the limit of {MAX_TICKS:,} ticks; shorten it")
    duration_ns, count = round(1e9 * arguments.duration), 0
    with (
        staged_path(arguments.output, arguments.overwrite) as path,
        write_bag(path) as bag,
        progress_bar("simulating") as progress,
    ):
        world, composer = World(config, START_NS), Composer(config, new_message)
        while (now_ns := world.next_ns) <= START_NS + duration_ns:
            for topic, message in composer.messages(world.tick()):
                bag.write(topic, now_ns, message)
                count += 1
            progress((now_ns - START_NS) / max(duration_ns, 1))
    print(f"wrote {count} messages, {arguments.duration:g} s, to {arguments.output}")
