"""The course of each learnt parameter, whatever its key and its shape."""

from collections import defaultdict

import numpy as np

from ...estimation.learnt import Learnt
from ..rows import Rows
from .envelope import Envelope

_POINTS = 600  # at least, across the run: putting every row into its keys' form would cost more than the filter


class Course:
    """Of one key. The envelope has each entry's value, then each one's lower bound, and then each upper bound."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self.size = shape, int(np.prod(shape))
        self.envelope = Envelope(3 * self.size)
        self._is_uncertain = np.zeros(self.size, bool)
        self._is_symmetric = len(shape) == 2 and shape[0] == shape[1]

    def add(self, seconds: list[float], learnt: list[Learnt]) -> None:
        values = np.array([each.value for each in learnt], float)
        stds = np.array([np.broadcast_to(each.std, self._shape) for each in learnt], float)
        self._is_symmetric = self._is_symmetric and all((m == m.transpose(0, 2, 1)).all() for m in (values, stds))
        values, bounds = values.reshape(len(learnt), -1), 3 * stds.reshape(len(learnt), -1)
        self._is_uncertain |= (bounds > 0).any(axis=0)
        self.envelope.add(np.array(seconds), np.hstack([values, values - bounds, values + bounds]))

    def entries(self) -> dict[int, tuple[int, ...]]:
        """By channel, the index of each entry that is worth a plot: neither exact, nor the mirror image of another."""
        indexes = list(enumerate(np.ndindex(self._shape)))
        if self._is_symmetric:  # the diagonal first
            indexes.sort(key=lambda item: item[1][0] != item[1][1])
        return {
            k: index if self.size > 1 else ()
            for k, index in indexes
            if self._is_uncertain[k] and not (self._is_symmetric and index[0] > index[1])
        }


class Learning:
    def __init__(self) -> None:
        self.courses: dict[str, Course] = {}
        self._rows = 0

    def add(self, rows: Rows, origin_ns: int) -> None:
        count = len(rows.estimates)
        self._rows += count
        found: dict[str, tuple[list[float], list[Learnt]]] = defaultdict(lambda: ([], []))
        for k in range(count - 1, -1, -max(1, self._rows // _POINTS))[::-1]:
            for key, learnt in rows.estimates[k].learnt.items():
                found[key][0].append(1e-9 * (int(rows.timeline_ns[k]) - origin_ns))
                found[key][1].append(learnt)
        for key, (seconds, values) in found.items():
            if key not in self.courses:
                self.courses[key] = Course(np.shape(values[0].value))
            self.courses[key].add(seconds, values)
