"""Lets code that is compiled by itself follow the filter's linear maps and corrections, as the smoother does."""

from collections.abc import Callable

import numpy as np

from ...core.algebra import Array
from ...core.declaration import Declared, States, lay_out
from ...core.record import address_of
from ..records import Filter


def tracked(
    space: Array, notes: Declared, before_correction: Callable[[Filter], None], after_event: Callable[[Filter], None]
) -> Array:
    """A copy of a Filter that calls these two, and has room for their `notes`."""
    longer = np.concatenate([space, lay_out(notes, States([]))[0]])
    work = Filter(longer).belief.work
    fields = {
        "tracking": True,
        "before_correction": address_of(before_correction),
        "after_event": address_of(after_event),
        "notes": len(space) - work.origin,
    }
    for name, value in fields.items():
        setattr(work, name, value)
    return longer
