"""What the benchmarks of running nodes share. They spin no executor, which would cost more than the node."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import ReentrantCallbackGroup

from cotangent_estimator.nodes.sandbox import Sandbox
from cotangent_estimator.parameters.config import flatten

LONGEST_WAIT = 600.0  # s; a first start compiles


def overrides(parameters: Mapping[str, Any]) -> list[str]:
    return [part for name, value in flatten(parameters).items() for part in ("-p", f"{name}:={value!r}")]


def wait(box: Sandbox, condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + LONGEST_WAIT
    while not condition():
        box.check()
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.005)


class _NeverExecuted(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Tap:
    """A subscription that is emptied on demand. With `raw`, its messages are bytes."""

    def __init__(self, box: Sandbox, kind: Any, topic: str, raw: bool = False) -> None:
        self._subscription = box.node.create_subscription(
            kind, topic, lambda message: None, 2000, callback_group=_NeverExecuted(), raw=raw
        )
        self._kind, self._raw = kind, raw

    def __iter__(self) -> Iterator[tuple[Any, int]]:
        """Each waiting message, and when it was published."""
        while taken := self._subscription.handle.take_message(self._kind, self._raw):
            yield taken[0], taken[1]["source_timestamp"]


class Accounts:
    """The estimator's newest /diagnostics, with `inputs` as `Estimator.report` has them."""

    def __init__(self, box: Sandbox) -> None:
        self._tap = Tap(box, DiagnosticArray, "diagnostics")
        self.published_ns = self.restarts = 0
        self.inputs: dict[str, dict[str, Any]] = {}

    def read(self) -> int:
        """Gives `published_ns`."""
        for message, self.published_ns in self._tap:  # noqa: B020
            for status in message.status:
                name, values = status.name.partition(": ")[2], {pair.key: pair.value for pair in status.values}
                if name:
                    dropped = {key[8:]: int(count) for key, count in values.items() if key.startswith("dropped_")}
                    self.inputs[name] = {key: int(values[key]) for key in ("received", "used")} | {"dropped": dropped}
                else:
                    self.restarts = int(values["restarts"])
        return self.published_ns

    def have_caught_up(self, sent: Mapping[str, int], last_sent_ns: int) -> bool:
        """True once they show all that was sent, or once it is clear that they never will."""
        late_ns = self.read() - last_sent_ns
        complete = all(counts["received"] == sent[name] for name, counts in self.inputs.items())
        return late_ns > (0 if complete else 5e9)
