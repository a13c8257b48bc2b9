"""`cotangent compare`, and the paper's experiment in small."""

import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks.accuracy.paper import CASES, figures
from cotangent_estimator.cli.main import main
from cotangent_estimator.comparison.experiment import compare, paper_config
from cotangent_estimator.comparison.verdict import verdict
from cotangent_estimator.core.jit import is_compiling

PAPER = str(Path(__file__).parents[2] / "config" / "paper.yaml")
MEASURES = {"attitude_error", "momentum_error", "covariance_error", "nees", "nll", "nll_haar"}


@pytest.fixture(scope="module")
def results():
    """The tables say nothing of a mixture or of its coverage."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cotangent_estimator.comparison.experiment._COVERAGE_PATHS", 100)
        return [
            compare(case.config.changed({"components": 1}), case.duration, min(case.particles // 10, 100_000)).results
            for case in CASES
        ]


@pytest.mark.parametrize("index", range(len(CASES)))
def test_the_tables_are_reproduced(results, index):
    for key, measured, expected, tolerance in figures(CASES[index], results[index]):
        assert measured == pytest.approx(expected, abs=tolerance), key


def test_the_likelihoods_match_the_reference(results, shared):
    for entry in json.loads((shared / "reference" / "values.json").read_text())["paper"]:
        found = results[entry["trajectory"] - 1]
        k = found["times"].index(entry["time"])
        for measure in ("nll", "nll_haar"):
            for method, value in entry[measure].items():
                wraps = found["sampling_noise"]["nll_eom_minus_ekf_paper"][k] * (method == "ekf_paper")
                noise = 0.5 * found["sampling_noise"]["nees"][k] + wraps
                assert found[method][measure][k] == pytest.approx(value, abs=3 * noise)


def test_the_verdict_follows_the_results(results):
    assert "EOM is better in the mean attitude" in verdict(results[1])[0]
    assert "honest over the whole 1 s" in verdict(results[1])[-1]
    assert "the density" in verdict(results[3])[0]
    assert re.search(r"honest until [\d.]+ s, then overconfident", verdict(results[3])[-1])
    swapped = {**results[1], "eom": results[1]["ekf"], "ekf": results[1]["eom"]}
    assert "the EKF is better in the mean attitude" in verdict(swapped)[0]


def changed(duration, particles, **body):
    changes = {"simulation.profile": "constant", **{key.replace("__", "."): value for key, value in body.items()}}
    return compare(paper_config(2).changed(changes), duration, particles).results


def test_the_papers_cases_keep_the_papers_step(results):
    assert [found["step"] for found in results] == pytest.approx([1e-3] * len(CASES))


def test_the_results_do_not_depend_on_the_bodys_scale():
    inertia, noise = np.array([2, 0.1, 0.2, 0.1, 1.5, -0.1, 0.2, -0.1, 1.2]), np.array([3, 1, 0, 0, 2, 1, 1, 0, 4]) / 10
    one, *others = (
        changed(
            0.4,
            500,
            body__inertia=scale * inertia,
            body__damping=scale,
            body__torque_noise=scale * noise,
            initial__momentum=[scale, 0, 2 * scale],
            initial__momentum_std=0.1 * scale,
            initial__attitude_std=0.2,
        )
        for scale in (1.0, 1e-9, 1e9)
    )
    for other in others:
        for method in ("eom", "ekf"):
            assert other[method]["nees"] == pytest.approx(one[method]["nees"], rel=1e-6)
            assert other[method]["attitude_error"] == pytest.approx(one[method]["attitude_error"], abs=1e-5)


def test_the_samplers_own_error_does_not_pass_for_overconfidence():
    quiet, quieter = (changed(1, 500, body__torque_noise=noise, simulation__profile="paper2") for noise in (1e-6, 1e-8))
    assert quiet["eom"]["nees"] == pytest.approx([6] * 20, abs=4 * np.sqrt(12 / 500))
    assert "Caution" not in " ".join(verdict(quiet))
    assert "own error of integration" in verdict(quieter)[1]


def test_uniform_attitudes_have_no_winner_and_no_honest_covariance():
    found = changed(20, 300)
    json.dumps(found, allow_nan=False)
    found["eom"]["attitude_error"][-1], found["ekf"]["attitude_error"][-1] = 0.5, 2.8  # as chance may have it
    headline, attitude, *_, eom, ekf = verdict(found)
    assert "attitude" not in headline
    assert "cover nearly all attitudes" in attitude
    assert all("reports lost" in line and "the whole" not in line for line in (eom, ekf))


def test_the_command_writes_its_two_files_and_overwrites_nothing(tmp_path, capsys):
    params = tmp_path / "<script>.yaml"
    params.write_text(Path(PAPER).read_text())
    arguments = ["compare", "--params", str(params), "--duration", "0.3", "--particles", "500"]
    arguments += ["--set", "initial.attitude_std=0.1", "--output", str(tmp_path / "out")]
    assert main(arguments) == 0
    found = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (found["format"], found["times"][-1]) == (1, 0.3)
    for method in ("eom", "ekf", "ekf_paper"):
        assert {key: len(values) for key, values in found[method].items()} == dict.fromkeys(MEASURES, 20)
        assert found[method]["nees"][0] == pytest.approx(6, abs=0.6)
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == (6 if is_compiling() else 4)
    assert "<script" not in page
    assert main(arguments) == 2
    assert "exists already" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--paper 1 --particles 6", "too few"),
        ("--paper 1 --particles 0", "too few"),
        ("--paper 1 --particles 1000000000", "over the limit"),
        ("--paper 1 --duration 1e9", "shorten it"),
        ("--paper 1 --seed -1", "not a seed"),
        ("--paper 1 --set body.torque_noise=0", "torque_noise: is zero"),
        ("--paper 1 --set body.torque_noise=[0,0,1] --set simulation.profile=constant", "too few axes"),
        ("--paper 1 --set simulation.profile=external", "live controller"),
        (f"--params {PAPER}", "--duration"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(tmp_path, capsys, arguments, cause):
    assert main(["compare", *arguments.split(), "--output", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("duration", ["0", "-1", "nan"])
def test_a_duration_must_be_positive(tmp_path, capsys, duration):
    with pytest.raises(SystemExit, match="2"):
        main(["compare", "--paper", "1", "--duration", duration, "--output", str(tmp_path)])
    assert "not a positive number" in capsys.readouterr().err


def test_ctrl_c_leaves_nothing(tmp_path, results):
    command = [sys.executable, "-m", "cotangent_estimator.cli", "compare", "--paper", "1", "--particles", "3000000"]
    with subprocess.Popen([*command, "--output", str(tmp_path / "out")], stderr=subprocess.PIPE, text=True) as process:
        deadline = time.monotonic() + 60
        while not list(tmp_path.iterdir()) and time.monotonic() < deadline:
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())
