"""Runs a diagnosis while an input is troubled, a piece at a time, and keeps what it found."""

import logging
from collections import deque

import numpy as np

from ..diagnosis.diagnose import Claim, Diagnosis, Known
from ..diagnosis.finding import BODY, UNKNOWN, Finding
from ..diagnosis.window import Window, window_of
from ..diagnosis.work import HEAVY, Work
from ..filter.timeline.timeline import Timeline
from ..parameters.config import Config
from .estimate import Estimate

log = logging.getLogger(__name__)

_SECOND = 1_000_000_000
_FIRST_NS, _LONGEST_NS = 2 * _SECOND, 32 * _SECOND  # of trouble before a diagnosis. The wait doubles
_PIECE_NS = 1_000_000  # of the data's time, for each light piece of work
_MOST_PIECES = HEAVY  # for one estimate, while somebody waits for it
_SETTLED_NS = 3 * _SECOND  # an estimate this long before an alarm is taken to be of before the fault
_NEVER_NS = 2**63


class Watch:
    def __init__(self, config: Config, timeline: Timeline, warns: bool) -> None:
        self.config, self._timeline, self._warns = config, timeline, warns
        self._priors = {
            key: (float(np.max(block.std)), float(np.max(block.walk)))
            for key, (_, block) in timeline.blocks.items()
            if key.endswith(".bias") or key == "body.disturbance"
        }
        self.found: dict[str, Finding] = {}  # by input: the last that named a cause, or else the last
        self._told: set[tuple[str, str, bool]] = set()
        self.restart()

    def restart(self) -> None:
        self._work: Work[None] | None = None
        self._next_cost = self._credit = 0  # in light pieces
        self._witnesses: list[Window] = []  # the first stretch of the run before a trouble, and the last
        self._witnessed_ns = 0  # the end of that
        self._advised: list[Claim] = []  # those of `found` with a line, which later inputs may belie
        self._calm: deque[Estimate] = deque(maxlen=4)
        self._known: Known = {}
        self._latest: Estimate | None = None
        self.current: list[Finding] = []  # of the trouble that lasts
        self._since_ns = self._troubled_ns = 0  # the ends of this spell of trouble
        self._names: set[str] = set()  # of the sensors that were troubled in it
        self._due_ns, self._seen_ns = _NEVER_NS, 0
        self.next_ns = 0  # until then a calm estimate is of no interest

    def note(self, estimate: Estimate, now_ns: int, troubled: bool) -> None:
        """`now_ns` is the estimate's stamp, or the newest input's if that is earlier."""
        if now_ns <= self._seen_ns:
            return
        pieces, self._seen_ns = (now_ns - self._seen_ns) // _PIECE_NS + 1, now_ns
        self._latest = estimate
        if troubled:
            self._note_trouble(now_ns)
        elif now_ns - self._troubled_ns > _LONGEST_NS // 3 and not self._work and self._due_ns == _NEVER_NS:
            if self._advised and self._since_ns:
                self._work = self._review(self._troubled_ns, now_ns)
            self._since_ns, self.current = 0, []
            self._calm.append(estimate)
        if now_ns >= self._due_ns and not self._work:
            self._begin(now_ns, troubled)
        self._advance(min(pieces, _MOST_PIECES) if self._warns else _NEVER_NS)
        self.next_ns = now_ns + (0 if self._work else _SECOND if self._since_ns else _SETTLED_NS)

    def finish(self, now_ns: int) -> None:
        """The data end: diagnose what has not been."""
        self._advance(_NEVER_NS)
        if self._due_ns != _NEVER_NS:
            self._begin(now_ns, False)
            self._advance(_NEVER_NS)
        self._work = self._review(max(self._since_ns, now_ns - _LONGEST_NS // 4), now_ns)
        self._advance(_NEVER_NS)

    def examine(self, now_ns: int) -> list[Finding]:
        """A diagnosis of the recent inputs, though the filter has not complained of any."""
        self._since_ns, self._known = max(self._timeline.start_ns or now_ns, now_ns - _LONGEST_NS), {}
        self._names.clear()
        self._begin(now_ns, False)
        self._advance(_NEVER_NS)
        return self.current

    def troubled(self) -> dict[str, float]:
        """The sensors that keep disagreeing with the estimate, or else `body.motion`; and since when, in s."""
        now, healths = self._timeline.healths()
        alarms = {name: health.alarm for name, health in healths.items()}
        alarms |= {BODY: self._timeline.motion_alarm()} if healths else {}
        return {name: alarm.since for name, alarm in alarms.items() if alarm.until > now}

    def _note_trouble(self, now_ns: int) -> None:
        if not self._since_ns:
            start_ns = self._timeline.start_ns or now_ns
            since = min(self.troubled().values(), default=self._timeline.healths()[0])
            self._since_ns = min(now_ns, start_ns + round(1e9 * since))
            before = [calm for calm in self._calm if calm.stamp_ns < self._since_ns - _SETTLED_NS]
            self._known = before[-1].learnt if before else {}
            self._names.clear()
        if self._due_ns == _NEVER_NS:
            self._names.update(self.troubled())
            if self._timeline.model_is_wrong():  # a sensor has shown that, but what drives the model is suspect too
                self._names.update(name for name in ("torque", "wheels") if getattr(self.config, name).topic)
            lasted_ns = now_ns - self._since_ns
            wait_ns = max(_FIRST_NS, min(lasted_ns, _LONGEST_NS) if self._warns else lasted_ns)
            self._due_ns = now_ns + wait_ns if self._troubled_ns > self._since_ns else self._since_ns + _FIRST_NS
        self._troubled_ns = now_ns

    def _begin(self, now_ns: int, troubled: bool) -> None:
        until_ns = now_ns if troubled or not self._names else min(now_ns, self._troubled_ns)
        since_ns = max(self._since_ns, until_ns - _LONGEST_NS)
        self._due_ns = _NEVER_NS
        if until_ns - since_ns >= _FIRST_NS // 2:
            learnt = self._latest.learnt if self._latest else {}
            diagnosis = Diagnosis(self.config, self._priors, self._known, learnt, sorted(self._names))
            self._work = self._diagnose(diagnosis, since_ns, until_ns)

    def _window(self, since_ns: int, until_ns: int) -> Work[list[Window]]:
        """None, if too little of that stretch is still kept."""
        window = yield from window_of(self.config, self._timeline, since_ns, until_ns)
        return [window] * (window.duration >= 0.5e-9 * _FIRST_NS)

    def _diagnose(self, diagnosis: Diagnosis, since_ns: int, until_ns: int) -> Work[None]:
        if self._witnessed_ns < self._since_ns:
            self._witnessed_ns = self._since_ns
            unseen_ns = min(_SETTLED_NS, (self._since_ns - (self._timeline.start_ns or 0)) // 3)
            before = yield from self._window(self._since_ns - _LONGEST_NS, self._since_ns - unseen_ns)
            self._witnesses = self._witnesses[:1] + before
        for window in (yield from self._window(since_ns, until_ns)):
            claims = []
            for claim in (yield from diagnosis.of(window)):
                claims.append((yield from claim.beside(self._witnesses)))
            if not any(claim.finding.cause != UNKNOWN for claim in claims):
                yield from self._review(since_ns, until_ns)
            self._conclude([claim.finding for claim in claims])
            self._advised = [own for own in self._advised + claims if own.finding in self.found.values()]
            self._advised = [own for own in self._advised if own.finding.has_line]

    def _review(self, since_ns: int, until_ns: int) -> Work[None]:
        """Takes back the lines that a later stretch belies."""
        windows, advised = (yield from self._window(since_ns, until_ns)) if self._advised else [], []
        for claim in self._advised:
            left = yield from claim.beside(windows)
            if left is claim:
                advised.append(claim)
                continue
            del self.found[claim.finding.input]
            self.found.setdefault(left.finding.input, left.finding)
            self.current = [left.finding if own is claim.finding else own for own in self.current]
            self._tell(left.finding)
        self._advised = advised

    def _advance(self, pieces: int) -> None:
        self._credit += pieces
        try:
            with np.errstate(all="ignore"):
                while self._work and self._credit >= min(self._next_cost, _MOST_PIECES):
                    self._credit -= self._next_cost
                    self._next_cost = next(self._work)
        except StopIteration:
            self._work = None
        except (ValueError, ArithmeticError) as error:  # the estimate must go on
            log.warning("the inputs are too wild for a diagnosis: %s", error)
            self._work = None
        if not self._work:
            self._next_cost = self._credit = 0

    def _tell(self, finding: Finding) -> None:
        if self._warns and (told := (finding.input, finding.cause, finding.has_line)) not in self._told:
            self._told.add(told)
            log.warning("%s", finding.text)

    def _conclude(self, findings: list[Finding]) -> None:
        """A later diagnosis has more data, and takes the place of an earlier one of the same trouble."""
        if any(f.cause != UNKNOWN for f in self.current) and all(f.cause == UNKNOWN for f in findings):
            return
        self.found = {name: finding for name, finding in self.found.items() if finding not in self.current}
        self.current = findings
        for finding in findings:
            earlier = self.found.get(finding.input)
            if not earlier or earlier.cause == UNKNOWN or (finding.cause != UNKNOWN and earlier not in findings):
                self.found[finding.input] = finding
            self._tell(finding)
