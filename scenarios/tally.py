"""The worst of some spoilt runs, and their shares by kind of fault, by kind of input and by vehicle."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scenarios.simulated_flights import DRAWN
from scenarios.spoilt import Case, Outcome, prepared


def described(case: Case) -> str:
    """The fault's times count from the first output that is scored."""
    flight, fault = prepared(case)
    text = case.vehicle.name if isinstance(case.vehicle, Path) else f"{case.vehicle} {case.flight_seed}"
    if case.vehicle == DRAWN:
        text += f" ({' '.join(name for name in sorted(flight.samples))})"
    if not fault:
        return text
    start, end = (1e-9 * (ns - flight.truth_ns[0]) for ns in (fault.start_ns, fault.end_ns))
    until = f" to {end:.0f}" * bool(fault.end_ns < flight.truth_ns[-1])
    return f"seed {case.seed}, {text}: {fault.input} {fault.kind} {fault.size:.3g} from {start:.0f}{until} s"


def _line(label: str, outcomes: Sequence[Outcome]) -> str:
    (silent, trusted, _), error = np.mean(outcomes, axis=0), np.median([own.error for own in outcomes])
    return f"  silent {silent:6.2%}  trusted {trusted:7.2%}  error {error:6.2f}°  {label}"


def report(cases: Sequence[Case], outcomes: Sequence[Outcome], worst: int = 12) -> str:
    """A group's error is the median of its runs'."""
    tables: dict[str, dict[str, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    for case, own in zip(cases, outcomes, strict=True):
        if fault := prepared(case)[1]:
            tables["fault"][fault.kind].append(own)
            tables["input"][fault.input_kind].append(own)
            tables["input and fault"][f"{fault.input_kind} {fault.kind}"].append(own)
        tables["vehicle"][Path(case.vehicle).name].append(own)
    runs = sorted(zip(cases, outcomes, strict=True), key=lambda run: (-run[1].silent, run[1].trusted))
    lines = ["the worst runs", *(_line(described(case), [own]) for case, own in runs[:worst])]
    for title, table in tables.items():
        groups = sorted(table.items(), key=lambda group: -sum(own.silent for own in group[1]))
        groups = groups[:worst] if title == "input and fault" else groups
        lines += [f"by {title}", *(_line(f"{label} ({len(own)})", own) for label, own in groups)]
    return "\n".join(lines)
