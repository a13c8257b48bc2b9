"""Does a GNSS velocity find the heading from a uniform start, with no compass?

`python -m benchmarks.accuracy.heading [RUNS]` drives cars of random speeds and turns, with receivers of random rates,
delays and places. It exits 1 if under 95% end within 5°, or if any output is silent.
"""

import sys

import numpy as np

from scenarios.rides import drive, rms, silent_share

_FOUND = 5.0  # degrees, RMS over the last 10 s


def _run(seed: int) -> tuple[float, float, float]:
    """The error at the end, the fraction of silent outputs, and the time at which the status became `ok`."""
    random = np.random.default_rng(seed)
    ride = drive(random.uniform(-np.pi, np.pi), 40, random.uniform(2, 20), random.uniform(0.05, 0.3))
    delay, position = random.uniform(0.0, 0.2), random.normal(0.0, 0.3, 3)
    arrays = ride.arrays(hertz=100, bias=random.normal(0.0, 0.01, 3), seed=seed)
    arrays["gravity"][1][:] += random.normal(0.0, 0.05, 3)
    arrays["speed"] = ride.velocities("world", random.choice([1, 5, 10]), delay, position, seed)
    given = {"axes": "world", "delay": 0.1, "delay_std": 0.06, "position_std": 0.3}
    track = ride.follow(arrays, {f"speed.{key}": value for key, value in given.items()})
    return rms(track.error[track.within(30), 2]), silent_share(track), track.t[np.argmax(track.status == "ok")]


def main() -> int:
    errors, silent, times = np.array([_run(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 100)]).T
    print(f"found in {np.sum(errors < _FOUND)} of {len(errors)} runs, to a median of {np.median(errors):.2f}°")
    print(f"`ok` after a median of {np.median(times):.1f} s, of which it stands for 3")
    print(f"runs with a silent output: {np.flatnonzero(silent).tolist()}; at the most {silent.max():.1%} of one")
    return int(np.mean(errors < _FOUND) < 0.95 or silent.any())


if __name__ == "__main__":
    sys.exit(main())
