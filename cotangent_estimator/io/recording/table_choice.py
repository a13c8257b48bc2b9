"""Chooses the columns that are each sensor's readings, where tables offer several."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.constants import g

from ...core.algebra import Array
from .columns import Vector, factor_of
from .table_file import Table, in_si

_SENSORS = {"gyro": "gyro", "accelerometer": "gravity", "magnetometer": "compass", "orientation": "tracker"}
_WINDOW = 200  # rows, over which an acceleration averages out and gravity does not
_ALIKE = 0.9  # the cosine between the readings of two sensors that have the same axes


class Offer(NamedTuple):
    topic: str  # of the table's raw columns
    table: Table
    vector: Vector

    @property
    def start(self) -> Array:
        values = in_si(self.vector, self.table.start)
        return values[np.isfinite(values).all(axis=1)]

    @property
    def label(self) -> str:
        return repr(self.vector.columns[0].heading) + f" in {self.table.path.name}" * (self.topic != "table")


def flags_for(kind: str, topic: str, field: str) -> str:
    name = _SENSORS.get(kind, kind)
    return f"--set {name}.topic={topic} --set {shlex.quote(f'{name}.field={field}')}"


def _with_gravity(offers: list[Offer]) -> list[Offer]:
    """A phone also saves its acceleration with gravity taken out, whose mean is then near zero."""
    if not all(own.start.any() for own in offers):
        return offers
    means, lost = [], []
    for forces in (own.start for own in offers):
        windows = np.array_split(forces, 1 + len(forces) // _WINDOW)
        means.append(sum(np.linalg.norm(own.sum(axis=0)) for own in windows) / len(forces))
        lost.append(1.0 - means[-1] / np.linalg.norm(forces, axis=1).mean())
    return [
        own
        for own, mean, share in zip(offers, means, lost, strict=True)
        if share <= 2.0 * min(lost) + 0.005 or (_has_unit(own) and mean > 0.5 * g)
    ]


def _has_unit(offer: Offer) -> bool:
    return bool(factor_of(offer.vector.kind, offer.vector.columns[0].unit))


def _is_alike(offer: Offer, other: Offer) -> bool:
    """They are in one table, and are two readings of the same thing."""
    pair = np.stack([in_si(own.vector, offer.table.start) for own in (offer, other) if own.table is offer.table])
    pair = pair[:, np.isfinite(pair).all(axis=(0, 2))]
    return len(pair) == 2 and np.sum(pair[0] * pair[1]) > _ALIKE * np.linalg.norm(pair[0]) * np.linalg.norm(pair[1])


def _best(offers: list[Offer]) -> list[Offer]:
    """Those that nothing but their order tells apart."""
    offers = [own for own in offers if not own.vector.flaw] or offers[:1]
    offers = [own for own in offers if np.nan_to_num(in_si(own.vector, own.table.start)).any()] or offers[:1]
    offers = [own for own in offers if own.vector.guess == min(other.vector.guess for other in offers)]
    if offers[0].vector.kind == "accelerometer" and len(offers) > 1:
        offers = _with_gravity(offers)
    ranks = [
        (
            own.vector.is_processed,
            not _has_unit(own),
            not {"gyro", "accelerometer"} <= {vector.kind for vector in own.table.vectors},
        )
        for own in offers
    ]
    return [own for own, rank in zip(offers, ranks, strict=True) if rank == min(ranks)]


def chosen_among(offers: Sequence[Offer], remarks: list[str]) -> tuple[dict[str, Offer], dict[str, str]]:
    """By kind; and by the sensor's usual name, why one is not read, with the flags that would read it."""
    chosen, unread = {}, {}
    for kind, name in _SENSORS.items():
        if not (own := [offer for offer in offers if offer.vector.kind == kind]):
            continue
        best, *rivals = _best(own)
        flags = " or ".join(flags_for(kind, offer.topic, offer.vector.field) for offer in (best, *rivals[:3]))
        labels = " and ".join(offer.label for offer in (best, *rivals[:3]))
        if best.vector.flaw:
            field = best.vector.field if len(best.vector.columns) == 3 else "columns[X,Y,Z]"
            unread[name] = f"{best.vector.flaw}. To read columns as they are, add {flags_for(kind, best.topic, field)}"
        elif not all(_is_alike(best, other) for other in rivals):
            unread[name] = f"{labels} may each be the {kind}; keep one, or add {flags}"
        else:
            chosen[kind] = best
            remarks += [f"has {labels}, which agree, so the first is the {kind}"] * bool(rivals)
    return chosen, unread
