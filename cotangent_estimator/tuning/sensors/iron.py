"""Each compass's hard and soft iron, where the motion shows them."""

from collections.abc import Sequence

import numpy as np

from ...core.algebra import Array
from ...models.sensors.kind import Observes, VectorKeys
from ...parameters.config import Config
from ...signals.iron import iron_of
from ..findings import AXES, Findings
from ..samples import Run, Stream, streams_of

_ENTRIES = [row + column for row in AXES for column in AXES]


def _compasses(runs: Sequence[Run], config: Config) -> dict[str, tuple[VectorKeys, Stream]]:
    """Of those in a fixed field. The length of one that moves is no measure."""
    return {
        name: (keys, stream)
        for name, stream in streams_of(runs, config, Observes.FIELD).items()
        if isinstance(keys := config.sensors[name], VectorKeys) and f"{name}.reference" not in config.auxiliaries
    }


def fit_iron(runs: Sequence[Run], guess: Config) -> tuple[Findings, list[Run]]:
    """And the runs as the new `scale` has them."""
    findings, scaled = Findings(), list(runs)
    for name, (keys, stream) in _compasses(runs, guess).items():
        if not (iron := iron_of(stream.values - keys.bias)):
            continue
        stretch = np.eye(3) if iron.scale is None else iron.scale
        bias, scale = stretch @ keys.bias + iron.bias, stretch @ keys.scale
        of_motors = guess.given.get(f"{name}.bias_std", 0.0) if guess.torque.topic else 0.0  # their field varies
        findings.changes |= {f"{name}.bias": bias, f"{name}.bias_std": max(iron.bias_std, of_motors)}
        findings.add(f"{name}.bias", AXES, keys.bias, bias, iron.bias_std)
        if iron.scale is None:
            continue
        findings.changes[f"{name}.scale"] = scale.ravel()
        findings.add(
            f"{name}.scale", _ENTRIES, keys.scale.ravel(), scale.ravel(), iron.scale_std * abs(keys.scale).max()
        )
        scaled = [
            run | {name: run[name]._replace(values=run[name].values @ stretch.T)} if name in run else run
            for run in scaled
        ]
    return findings, scaled


def fields_of(runs: Sequence[Run], config: Config) -> dict[str, tuple[Array, Array]]:
    """For each compass with an iron: its readings with the unit alone, and with the whole of `scale` and `bias`."""
    found = {}
    for name, (keys, stream) in _compasses(runs, config).items():
        if keys.bias.any():
            # The polar decomposition parts a stretch from a unit, a sign and a swap of axes.
            left, sizes, _ = np.linalg.svd(keys.scale)
            found[name] = stream.values @ (left * sizes.mean() / sizes) @ left.T, stream.values - keys.bias
    return found
