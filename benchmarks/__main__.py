"""Prints one table for all the benchmarks, or for those named: `python -m benchmarks [name ...]`."""

import argparse
from importlib import import_module

from .timing import Ratio

# Each module, which has `measure() -> list[Ratio]`, and its folder.
BENCHMARKS = dict.fromkeys(("propagate", "update", "sampling", "mixture", "replay", "run", "node"), "speed")
BENCHMARKS |= dict.fromkeys(("forced", "imu", "gaps"), "accuracy")


def table(ratios: list[Ratio]) -> str:
    rows = [("Benchmark", "Ours", "Peer", "Peer's", "Ratio", "Target")]
    rows += [
        (
            ratio.name,
            f"{ratio.ours:.3g} {ratio.unit}",
            ratio.peer_name,
            f"{ratio.peer:.3g} {ratio.unit}",
            f"{ratio.value:.2f}",
            f"≤ {ratio.target:.3g}, {'met' if ratio.met else 'MISSED'}",
        )
        for ratio in ratios
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure our code against peers.")
    parser.add_argument("names", nargs="*", metavar="name", help=f"of {', '.join(BENCHMARKS)}; default: all")
    names = parser.parse_args().names or BENCHMARKS
    for name in names:
        if name not in BENCHMARKS:
            parser.error(f"{name!r} is no benchmark; choose from {', '.join(BENCHMARKS)}")
    modules = [import_module(f"benchmarks.{BENCHMARKS[name]}.{name}") for name in names]
    print(table([ratio for module in modules for ratio in module.measure()]))


if __name__ == "__main__":
    main()
