"""`~/save`: writes the parameters with what was learnt, for the next start."""

from pathlib import Path

from ..core.errors import UserError
from ..estimation.pipeline import Pipeline
from ..io.staging import staged_path
from ..parameters.parameter_writer import parameter_text


def save(estimator: Pipeline) -> str:
    """Gives the answer. Each `_std` stays as it was given, since a file has no place for errors that go together."""
    config, estimate = estimator.config, estimator.estimate()
    if not config.general.save_file:
        raise UserError("save_file: is not set; give the path to write, and start again")
    if estimate is None or estimate.status != "ok":
        raise UserError(f"the status is {estimate.status if estimate else 'waiting'}, so nothing is saved")
    learnt = {key: value.squeeze() for key, (value, _) in estimate.learnt.items() if key in config.keys}
    replaced = {key.replace("mount_rpy", "mount_xyzw"): None for key in learnt if key.endswith(".mount_rpy")}
    target = Path(config.general.save_file).expanduser()
    with staged_path(target, overwrite=True) as path:
        text = parameter_text(config.changed(learnt | replaced), None, "Written by `~/save`.")
        path.write_text(text, encoding="utf-8")
    return f"wrote {target}, with {', '.join(learnt) or 'nothing learnt'}"
