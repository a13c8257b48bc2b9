"""The rewriting behind `make ablation`."""

from collections import Counter

from benchmarks.accuracy.rewriting import rewritten

SOURCE = """
_LIMIT, _COUNT = 2.0, 4

def flag(log, word):
    log.append(word)

def check(value):
    log = []
    for _ in range(_COUNT // 2):
        flag(log, "seen")
    if value > _LIMIT:
        flag(log, "far")
    elif value > 0.0:
        log += ["near"]
    return log
"""


def test_each_rule_is_switched_and_each_constant_scaled_by_its_name():
    sources, switches = rewritten({"filter/monitor/gate.py": SOURCE})
    factors, hits = {own.name: 1.0 for own in switches}, Counter()
    limit, count, seen, far, near = factors
    assert (limit, seen, far) == (
        "gate.py: _LIMIT = 2.0",
        "gate.py:check: flag(log, 'seen')",
        "gate.py:check: if value > _LIMIT",
    )

    def check(changed):
        def switch(index):
            hits[switches[index].name] += 1
            return (factors | changed)[switches[index].name]

        scope = {"switch": switch}
        exec(sources["filter/monitor/gate.py"].partition("\n")[2], scope)  # without the import of `switch`
        return scope["check"](3.0)

    assert check({}) == ["seen", "seen", "far"]
    assert (hits[seen], hits[far], hits[near]) == (2, 1, 0)
    assert check({seen: 0.0}) == ["far"]
    assert check({far: 0.0}) == check({limit: 2.0}) == ["seen", "seen", "near"]
    assert check({count: 0.5}) == ["seen", "far"]
