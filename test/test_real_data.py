"""config/imu_only.yaml on a real IMU, against VQF. `make bench ARGS=broad` takes all four recordings."""

import pytest

pytest.importorskip("vqf")

from benchmarks import broad


def test_the_attitude_is_near_vqf_s_beside_a_magnet(shared):
    errors = broad.errors_of(shared / "recordings" / "broad_magnet")
    print(errors)
    assert errors.vqf == pytest.approx(
        2.57, abs=0.01
    )  # the recording's known baseline: the peer is run as it should be
    assert errors.ours <= broad.TARGET * errors.vqf


def test_the_benchmark_says_why_it_skips(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(broad, "FOLDER", tmp_path / "absent")
    assert broad.measure() == []
    assert "skipped" in capsys.readouterr().err
