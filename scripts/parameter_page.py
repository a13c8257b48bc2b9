"""Prints docs/parameters.md from the schema: `python scripts/parameter_page.py > docs/parameters.md`."""

import json

from cotangent_estimator.core.keys import REQUIRED, Key, keys_of
from cotangent_estimator.models.sensors import SENSORS
from cotangent_estimator.parameters import schema

INTRODUCTION = """\
# Parameters

<!-- Made by scripts/parameter_page.py from parameters/schema.py and the files of models/. Edit those. -->

One ROS 2 parameter file serves both nodes and every offline command. `cotangent check FILE` validates it, and the
offline commands take `--set key=value` on top of it. [config/](../config) has commented examples.

```yaml
/**:
  ros__parameters:
    body:
      inertia: [2.070, 1.532, 1.236]
      torque_noise: 0.02
    sensors: [gyro, tracker]      # names of your choice, each with a block
    gyro: {kind: gyro, topic: imu, noise: 0.005}
    tracker: {kind: attitude, topic: tracker, noise: 0.01}
/**/cotangent_simulator:          # a later section wins: here the truth differs from the model
  ros__parameters:
    body:
      damping: 0.1
```

- A **matrix** is 1 number (times identity), 3 (the diagonal) or 9 (row by row). A value for each axis is 1 number or 3.
- ROS takes only flat lists of one type. For `[0, 0.7]` or a nested list, the nodes and `check` say how to write it;
  the other commands read it with a warning.
- `check` tries each `field` on its message type, where that is a standard one. If the file names no type it only warns,
  since a replay takes the type from the recording.
- An unknown key in one of our blocks, or close to one of our names, is an error. Any other gets a warning.
- A value that looks like another unit, such as `delay: 10.0` for 10 ms, is used as it is, with a warning.
- What `initial` leaves out starts wide if the sensors can reveal it. Otherwise it starts at identity or rest, exactly.
- Keys marked **live** can change while the estimator runs, through `ros2 param set`.
"""

SECTIONS = (
    ("General", "", keys_of(schema.General)),
    ("The body", "body.", keys_of(schema.Body) | schema.body_keys()),
    ("The start", "initial.", keys_of(schema.Initial)),
    ("The torque", "torque.", keys_of(schema.Torque)),
    ("Reaction wheels", "wheels.", keys_of(schema.Wheels)),
    ("Magnetorquers", "magnetorquers.", keys_of(schema.BLOCKS["magnetorquers."])),
    ("The orbit", "orbit.", keys_of(schema.BLOCKS["orbit."])),
    ("Each sensor", "NAME.", schema.sensor_keys()),
    ("The simulator", "simulation.", keys_of(schema.Simulation)),
    ("Each simulated sensor", "simulation.NAME.", keys_of(schema.SimulatedSensor)),
    ("A simulated fault", "simulation.fault.", keys_of(schema.Fault)),
)


def rows(name: str, key: Key) -> list[str]:
    """A sensor's key has a row for each meaning that its kinds give it."""
    if not name.startswith("NAME."):
        return [row(name, key, list(SENSORS))]
    keys = {kind: keys_of(SENSORS[kind].keys).get(name.removeprefix("NAME.")) for kind in SENSORS}
    found = (row(name, own, [kind for kind in keys if keys[kind] == own]) for own in keys.values() if own)
    return list(dict.fromkeys(found))


def row(name: str, key: Key, owners: list[str]) -> str:
    default = "required" if key.default is REQUIRED else "" if key.default is None else f"`{json.dumps(key.default)}`"
    kinds = f"For {', '.join(owners)}. " if len(owners) < len(SENSORS) else ""
    return f"| `{name}`{' (live)' * key.live} | {default} | {key.unit} | {kinds}{key.meaning} | {key.raising} |"


def page() -> str:
    lines = [INTRODUCTION]
    for title, prefix, keys in SECTIONS:
        lines += [f"## {title}\n", "| Key | Default | Unit | Meaning | If raised |", "|---|---|---|---|---|"]
        lines += [*(line for name, key in keys.items() for line in rows(prefix + name, key)), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
