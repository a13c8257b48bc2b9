"""`~/save`: writes the parameters with what was learnt, for the next start."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from scipy.spatial.transform import Rotation

from ..core.errors import UserError
from ..estimation.pipeline import Pipeline
from ..estimation.status import TRUSTED
from ..io.mounts import gives_mount
from ..io.staging import staged_parameters
from ..parameters.config import Config
from ..parameters.parameter_writer import parameter_text


def _mounts_to_keep(config: Config, learnt: dict[str, Any], from_tf: Collection[str]) -> dict[str, Any]:
    """A mount that the file leaves out stays left out, for TF. One that follows a saved mount must not move with it."""
    changes: dict[str, Any] = {}
    for name, sensor in config.sensors.items():
        if f"{name}.mount_rpy" in learnt and gives_mount(config, name):
            if config.given.get(f"{name}.mount_xyzw") is not None:  # it keeps the form that it was given in
                mount_xyzw = Rotation.from_euler("xyz", learnt[f"{name}.mount_rpy"]).as_quat()
                changes |= {f"{name}.mount_rpy": None, f"{name}.mount_xyzw": mount_xyzw}
            for other, own in config.sensors.items():
                if (
                    own.topic == sensor.topic
                    and not gives_mount(config, other)
                    and f"{other}.mount_xyzw" not in from_tf
                ):
                    changes[f"{other}.mount_xyzw"] = list(own.own_mount_xyzw())
        elif f"{name}.mount_rpy" in learnt:
            changes[f"{name}.mount_rpy"] = None
    return changes


def save(estimator: Pipeline, from_tf: Collection[str], node: str = "") -> str:
    """Gives the answer. Each `_std` stays as it was given, since a file has no place for errors that go together.

    `node` is its full name, by which it finds its sections in a file that exists.
    """
    config, estimate = estimator.config.changed(dict.fromkeys(from_tf, "null")), estimator.estimate()
    if not config.general.save_file:
        raise UserError("save_file: is not set; give the path to write, and start again")
    if estimate is None or estimate.status not in TRUSTED:
        raise UserError(f"the status is {estimate.status if estimate else 'waiting'}, so nothing is saved")
    learnt = {key: value.squeeze() for key, (value, _) in estimate.learnt.items() if key in config.keys}
    learnt |= _mounts_to_keep(config, learnt, from_tf)
    target = Path(config.general.save_file).expanduser()
    with staged_parameters(target, overwrite=True, node=node, edits=True) as path:
        text = parameter_text(config.changed(learnt), None, "Written by `~/save`.")
        path.write_text(text, encoding="utf-8")
    return f"wrote {target}, with {', '.join(key for key in learnt if learnt[key] is not None) or 'nothing learnt'}"
