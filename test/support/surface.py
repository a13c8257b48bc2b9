"""What a release offers to programs. Run as a script with that release installed, it prints it as JSON."""

import inspect
import json

import cotangent_estimator
from cotangent_estimator.cli.main import _parser

KINDS = ("gyro", "attitude", "gravity", "magnetometer", "direction")
EVERY_KIND = {
    "body.inertia": 1.0,
    "body.torque_noise": 0.1,
    "sensors": list(KINDS),
    "direction.reference": [1.0, 0.0, 0.0],
}
EVERY_KIND |= {f"{kind}.{item}": kind for kind in KINDS for item in ("kind", "topic")}


def _arguments(item):
    """Each as `name` or `name=default`. None for what is not called."""
    if not callable(item):
        return None
    parameters = inspect.signature(item).parameters.values()
    return [own.name if own.default is own.empty else f"{own.name}={own.default!r}" for own in parameters]


def python_names():
    found = {}
    for name in cotangent_estimator.__all__:
        item = getattr(cotangent_estimator, name)
        found[name] = None if name == "Estimate" else _arguments(item)  # which only the Estimator makes
        for member in dir(item) if inspect.isclass(item) else ():
            if not member.startswith("_"):
                found[f"{name}.{member}"] = _arguments(getattr(item, member))
    return found


def flags():
    """For each command, whether each of its arguments is required."""
    commands = _parser()._subparsers._group_actions[0].choices
    return {
        name: {(action.option_strings or [action.dest])[-1]: action.required for action in parser._actions}
        for name, parser in commands.items()
    }


def parameters():
    """The default of each key, and whether it may change while the node runs."""
    estimator = cotangent_estimator.Estimator(EVERY_KIND)
    keys = (estimator._pipeline.config if hasattr(estimator, "_pipeline") else estimator._config).keys
    return {name: [None if type(key.default) is object else key.default, key.live] for name, key in keys.items()}


if __name__ == "__main__":
    parts = [
        f'"{part.__name__}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part().items())
        + "\n}"
        for part in (python_names, flags, parameters)
    ]
    print("{" + ",\n".join(parts) + "}")
