"""Runs the steps of `cotangent compile` in processes, which a signal can end at once. LLVM itself hears none."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from ..core.errors import UserError
from ..simulation.sampling.paths import available_cores
from .console import progress_bar

Step = Callable[[], object]

_ENDING_SIGNALS = signal.SIGINT, signal.SIGTERM
_REDRAW_PERIOD = 0.2  # s
_steps_done: Any = None


def _start_worker(steps_done: Any) -> None:
    global _steps_done  # noqa: PLW0603
    _steps_done = steps_done
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and is the parent's to answer
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _run_chain(chain: list[Step]) -> None:
    for step in chain:
        step()
        with _steps_done.get_lock():
            _steps_done.value += 1


@contextmanager
def _noted_signals() -> Iterator[list[int]]:
    """An interrupt that is raised inside `wait` can leave a future locked, and the pool then never ends."""
    noted: list[int] = []
    handlers = {own: signal.signal(own, lambda number, _: noted.append(number)) for own in _ENDING_SIGNALS}
    try:
        yield noted
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def run_chains(title: str, chains: list[list[Step]]) -> None:
    """Each chain in order, and as many at once as there are cores. An error or an interrupt ends them all."""
    steps_done, others = multiprocessing.Value("i"), set(multiprocessing.active_children())
    workers = min(len(chains), available_cores())
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(steps_done,))
    with _noted_signals() as signals, pool:
        try:
            running = {pool.submit(_run_chain, chain) for chain in chains}
            with progress_bar(title) as show:  # after the fork, since it starts a thread
                while running:
                    ended, running = wait(running, _REDRAW_PERIOD)
                    if signals:
                        raise KeyboardInterrupt
                    for chain in ended:
                        chain.result()
                    show(steps_done.get_obj().value / sum(map(len, chains)))  # a killed worker may hold the lock
        except BrokenProcessPool:
            raise UserError("a process was killed, as happens when memory runs out; run the command again") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise
