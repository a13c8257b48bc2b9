"""What the node and the offline commands need of an Estimator, beyond its public interface."""

from collections.abc import Callable, Mapping

from ..core.filter import layout as at
from ..core.small import Array
from ..parameters.config import Config
from .estimator import Estimator
from .inputs import Input


class HostedEstimator(Estimator):
    @property
    def config(self) -> Config:
        return self._config

    @property
    def inputs(self) -> Mapping[str, Input]:
        return self._inputs

    @property
    def biased_gyros(self) -> list[str]:
        return list(self._biases)

    @property
    def has_disturbance(self) -> bool:
        return bool(self._disturbance)

    @property
    def reach_ns(self) -> int:
        """How far back an input can still change the estimate."""
        return self._reach_ns

    def drop(self, name: str, reason: str, count: int = 1) -> None:
        """Count messages that never became samples."""
        if count > 0:
            self._inputs[name].received += count
            self._inputs[name].dropped[reason] += count

    def age_ns(self, name: str, now_ns: int) -> int | None:
        """Of an input's newest sample, at the present (see `tick`)."""
        last_ns = self._inputs[name].last_stamp_ns
        return None if last_ns is None else self._present_ns(now_ns) - last_ns

    def stale(self, now_ns: int) -> list[str]:
        return self._stale(self._present_ns(now_ns))

    def troubled(self) -> list[str]:
        """The sensors that keep disagreeing with the estimate."""
        if self._start_ns is None:
            return []
        elapsed, until = self._history.newest_memory()[at.ELAPSED], self._sensor_memories()[:, at.TROUBLED_UNTIL]
        return [name for name, end in zip(self._config.sensors, until, strict=True) if end > elapsed]

    def recoveries(self, name: str) -> int:
        """How often a sensor that the gate kept rejecting had to be believed after all."""
        return int(self._counters()[list(self._config.sensors).index(name), at.RECOVERIES])


class OfflineEstimator(HostedEstimator):
    """Nobody waits for it: its start can wait for a stamped input, and it does not warn as it goes."""

    def reset(self) -> None:
        super().reset()
        self._sequencer.offline = True

    @property
    def head_ns(self) -> int | None:
        """The newest accepted stamp."""
        return self._sequencer.head_ns

    @property
    def head_received_ns(self) -> int:
        return self._sequencer.head_received_ns

    def offset_ns(self) -> int:
        """The headers' clock minus the clock of receipt."""
        return self._sequencer.offset_ns()

    def watch_time(self, on_due: Callable[[int], int], on_restart: Callable[[bool], None]) -> None:
        """`on_due` gets the first stamp of each run, and then the first past the time that it last returned, just
        before that sample is accepted. `on_restart` gets whether the run that ends was one lone stamp.
        """
        self._on_due, self._on_restart, self._due_ns = on_due, on_restart, 0

    def watch_events(self, on_final: Callable[[Array, Array], None]) -> None:
        """`on_final` gets the times and events (core.filter.layout) that no late input can change. It must copy."""
        self._history.retire = on_final

    def end_inputs(self) -> None:
        """No more will come: decide on the samples that are held."""
        self._sequencer.finish()

    def end_events(self) -> None:
        """Make every event final."""
        if self._start_ns is not None:
            self._history.finish()

    def warn_of_recoveries(self) -> None:
        self._warn_of_recoveries()
