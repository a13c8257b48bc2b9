"""Real IMUs, against VQF and with the file of `init`. `make bench ARGS=imu` takes all the recordings."""

import pytest

pytest.importorskip("vqf")

from benchmarks.accuracy import imu
from scenarios.spoilt import Case, outcome


@pytest.mark.parametrize(("name", "baseline", "share"), [("broad_magnet", 2.57, 0.55), ("tumvi_room2", 1.67, 0.8)])
def test_the_attitude_is_well_within_vqf_s_error_and_honest(shared, name, baseline, share):
    errors = imu.errors_of(name)
    assert errors.vqf == pytest.approx(baseline, abs=0.01)  # so the peer is run as it should be
    assert errors.ours <= share * errors.vqf and 1 < errors.nees < 4 and errors.trusted > 0.95


def test_the_benchmark_says_why_it_skips(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(imu, "FOLDER", tmp_path / "absent")
    assert imu.measure() == []
    assert "skipped" in capsys.readouterr().err


def test_lost_packets_are_allowed_for_under_the_model_that_init_drafts(shared):
    found = outcome(Case(shared / "real" / "nano_test_0"))
    assert found.silent < 0.02 and found.error < 2.6
