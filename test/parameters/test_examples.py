"""Every file in config/: it passes `check`, and its covariance is honest on its own simulation."""

import re

import numpy as np
import pytest
from bags import CONFIG, cotangent, replay

from cotangent_estimator.parameters.parameter_file import load

FILES = sorted(CONFIG.glob("*.yaml"))
SIMULATED = [file for file in FILES if any(key.startswith("simulation.") for key in load(file).given)]


def results(file, folder, duration, runs):
    for seed in range(runs):
        bag = folder / f"bag_{seed}"
        assert cotangent("simulate", "--params", file, "--duration", duration, "--seed", seed, "--output", bag) == 0
        yield replay(bag, file, folder / f"out_{seed}")


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_it_passes_check_without_a_warning(file, capsys):
    assert cotangent("check", file) == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize("file", SIMULATED, ids=lambda file: file.stem)
def test_its_nees_is_honest(file, tmp_path):
    config = load(file)
    outages = [made.outages.max() for made in config.simulated.values() if made.outages is not None]
    if config.sensors:  # errors are soon forgotten, so a long run counts as four independent draws at least
        duration, runs, draws = max([8.0, *outages]) + 2.0, 3, 12
    else:  # the errors of a run persist, so it counts as one
        duration, runs, draws = 0.5, 12, 12
    found = list(results(file, tmp_path, duration, runs))
    nees = np.mean([result.summary["nees"] for result in found])
    print(f"NEES {nees:.2f}")
    assert abs(nees - 6) < 3 * np.sqrt(2 * 6 / draws)  # three standard errors
    for result in found:
        assert result.summary["nees_dof"] == 6 and result.statuses[-1] == "ok"
        assert "coasting" in result.statuses or not outages
        assert all(counts["used"] > 0.97 * counts["received"] for counts in result.summary["inputs"].values())


def test_the_quadrotor_s_commented_sensors_work(tmp_path):
    file = tmp_path / "quadrotor.yaml"
    file.write_text(re.sub(r"(?m)^    # (?= *\w+:)", "    ", (CONFIG / file.name).read_text()))
    assert cotangent("check", file) == 0
    [result] = results(file, tmp_path, 2.0, 1)
    assert result.statuses[-1] == "ok"
    assert all(result.summary["inputs"][name]["used"] > 390 for name in ("gyro", "gravity"))
