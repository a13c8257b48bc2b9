"""Puts the chosen streams on one clock, as the estimator will."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..parameters.config import parse
from ..signals.clocks import common_clock, of_no_use
from .choice import NAMES
from .survey import Source


def by_receipt(chosen: Mapping[str, Source], given: Mapping[str, Any]) -> dict[str, str]:
    """The topics whose stamps are not to be used, and why."""
    said = {own.topic: given[key] for kind, own in chosen.items() if (key := f"{NAMES[kind]}.stamp") in given}
    reasons = {topic: "" for topic, stamp in said.items() if stamp == "receipt"}
    stamps = {own.topic: own.stamps for own in chosen.values() if own.stamps and own.topic not in reasons}
    history = parse({key: given[key] for key in given.keys() & {"history"}} | {"body.inertia": 1.0}).general.history
    return reasons | {topic: why for topic, why in of_no_use(stamps, history).items() if topic not in said}


def retimed(source: Source, chosen: Mapping[str, Source], topics: Mapping[str, str]) -> Source:
    """`topics` go by their receipts, as one does that has no stamps."""
    if source.stamps and source.topic not in topics:
        return source
    common = common_clock({own.topic: own.stamps for own in chosen.values() if own.stamps and own.topic not in topics})
    lead = float(np.median(common.leads)) if common else 0.0
    received = source.stamps.received if source.stamps and not source.parts else source.times
    return source._replace(times=received + lead * (abs(lead) > 1.0))  # less is latency
