"""The command line: exit status, one line for a user's mistake, and care for their files."""

import json
import resource
import subprocess
import sys

import pytest
from bags import CONFIG, SPHERE, array, cotangent, ns, replay, wrench, write, write_parameters

PAPER = CONFIG / "paper.yaml"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "bag", [("cmd_torque", ns(t), wrench(ns(t), [0, 0, 1])) for t in (0, 0.1)])
    write(tmp_path / "motors", [("cmd_torque", ns(0), array([1, 2, 3, 4]))])
    write_parameters(tmp_path / "good.yaml", SPHERE)
    write_parameters(tmp_path / "bad.yaml", {"body.inertia": [1.0, 1.0, -1.0]})
    write_parameters(tmp_path / "mixed.yaml", {**SPHERE, "body.damping": [0, 0.7, 0]})
    for name in ("junk.mcap", "junk.db3", "junk.bag"):
        (tmp_path / name).write_bytes(b"\x89MCAP0\r\n" + bytes(range(256)))
    return tmp_path


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "COMMAND"),
        ("check absent.yaml", "absent.yaml"),
        ("check bag", "bag"),
        ("check bad.yaml", "body.inertia"),
        ("check mixed.yaml", "write [0.0, 0.7, 0.0]"),
        ("check good.yaml --set rate", "key=value"),
        ("check good.yaml --set torque.field=a..b", "torque.field"),
        ("check good.yaml --set torque.type=geometry_msgs/WrenchStampd", "geometry_msgs/msg/WrenchStamped?"),
        ("check good.yaml --set torque.type=geometry_msgs/Wrench --set torque.field=torq", "force, torque"),
        ("check good.yaml --set torque.type=geometry_msgs/Wrench --set torque.scale=[0,5,0,5,0,7]", "1, 3 or 9"),
        ("check good.yaml --set torque.type=std_msgs/Float64", "torque.scale"),
        (
            f"check {CONFIG}/imu_only.yaml --set compass.topic=imu --set compass.type=a/B --set gyro.type=a/C",
            "one type",
        ),
        ("replay bag --params bad.yaml --output out", "body.inertia"),
        ("replay absent --params good.yaml --output out", "absent"),
        ("replay . --params good.yaml --output out", "cannot be read"),
        ("replay good.yaml --params good.yaml --output out", "cannot be read"),
        ("replay junk.mcap --params good.yaml --output out", "cannot be read"),
        ("replay junk.db3 --params good.yaml --output out", "cannot be read"),
        ("replay junk.bag --params good.yaml --output out", "cannot be read"),
        ("replay bag --params good.yaml --output good.yaml", "is a file"),
        ("replay bag --params good.yaml --output out --set torque.topic=other", "it has /cmd_torque"),
        ("replay bag --params good.yaml --output out --set torque.topic=", "nothing to replay"),
        ("replay bag --params good.yaml --output out --set torque.field=effort", "torque.field"),
        ("replay bag --params good.yaml --output out --truth mocap", "--truth: "),
        ("replay bag --params good.yaml --output out --truth cmd_torque", "--truth: "),
        ("replay motors --params good.yaml --output out", "torque.scale"),
        ("simulate --params good.yaml --duration nan --output out", "--duration"),
        ("simulate --params good.yaml --duration 1e12 --output out", "--duration"),
        ("simulate --params good.yaml --duration 1 --seed -1 --output out", "seed"),
        ("simulate --params good.yaml --duration 1 --output bag", "--overwrite"),
        ("simulate --params good.yaml --duration 1 --output . --overwrite", "more than a bag"),
        ("simulate --params good.yaml --duration 1 --output out --set simulation.profile=external", "controller"),
        ("simulate --params good.yaml --duration 1 --output out --set torque.type=my_msgs/Motors", "my_msgs"),
        ("simulate --params good.yaml --duration 1 --output out --set torque.scale=[1,0,0,1,1,1]", "torque.field"),
    ],
)
def test_a_mistake_gives_one_line_and_leaves_nothing(folder, capsys, command, cause):
    before = sorted(folder.rglob("*"))
    assert cotangent(*command.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and cause in printed.err
    assert sorted(folder.rglob("*")) == before


def test_check_warns_once_on_stderr(folder, capsys):
    assert cotangent("check", "good.yaml", "--set", "body.inertia=[1, 1, 3]") == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("ok") and printed.err.count("triangle inequality") == 1


def test_check_only_warns_of_a_field_whose_type_a_recording_may_give(folder, capsys):
    assert cotangent("check", "good.yaml", "--set", "torque.field=data") == 0
    assert "a node would refuse" in capsys.readouterr().err


def test_one_command_drives_a_column_of_the_scale(folder):
    write(folder / "one", [("cmd_torque", ns(t), array([9, 2])) for t in (0, 0.25, 0.5)])
    write_parameters(folder / "one.yaml", {**SPHERE, "torque.field": "data[1]", "torque.scale": [0.0, -1.0, 3.0]})
    assert replay(folder / "one", folder / "one.yaml", folder / "out").momentum[-1] == pytest.approx(
        [0, -1, 3], abs=0.01
    )


def test_replay_reads_a_mixed_list_with_a_warning(folder, capsys):
    replay(folder / "bag", folder / "mixed.yaml", folder / "out")
    assert "write [0.0, 0.7, 0.0]" in capsys.readouterr().err


def test_results_are_replaced_only_when_asked_and_other_files_stay(folder):
    command = ["replay", "bag", "--params", "good.yaml", "--output", "new/out", "--no-report"]
    assert cotangent(*command) == 0
    (folder / "new/out/notes.txt").write_text("mine")
    assert (cotangent(*command), cotangent(*command, "--overwrite")) == (2, 0)
    assert (folder / "new/out/notes.txt").read_text() == "mine"


def test_a_seed_gives_the_same_bag(tmp_path):
    summaries = []
    for k, seed in enumerate((4, 4, 5)):
        bag = tmp_path / f"bag{k}"
        assert cotangent("simulate", "--params", PAPER, "--duration", 0.2, "--seed", seed, "--output", bag) == 0
        summaries.append(replay(bag, PAPER, tmp_path / f"out{k}").summary)
    assert summaries[0] == summaries[1] != summaries[2]
    assert (summaries[0]["rows"], summaries[0]["inputs"]["torque"]["used"]) == (21, 41)


def test_importing_the_package_loads_no_ros_bag_or_plotting_library():
    code = "import sys; from cotangent_estimator import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=CONFIG.parent, capture_output=True, text=True, check=True)
    assert not {"rclpy", "rosbags", "matplotlib"} & set(loaded.stdout.split())


@pytest.mark.parametrize(
    "command",
    [
        f"simulate --params {PAPER} --duration 3",
        "replay long --params good.yaml --no-report",
        "replay long --params good.yaml --no-report --bag --set rate=20",
        "compare --paper 1 --particles 100 --duration 0.1",
    ],
    ids=["simulate", "replay", "replay --bag", "compare"],
)
def test_a_disk_that_fills_gives_one_line_with_the_path(folder, capsys, undrawn, command):
    write(folder / "long", [("cmd_torque", ns(t / 10), wrench(ns(t / 10), [0, 0, 1])) for t in range(30)])
    assert cotangent(*command.split(), "--output", "first") == 0  # compiles, and fills the caches
    before, limits = sorted(folder.rglob("*")), resource.getrlimit(resource.RLIMIT_FSIZE)
    capsys.readouterr()
    for room in (100, 40_000):  # bytes a file
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            status = cotangent(*command.split(), "--output", "out")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        (line,) = capsys.readouterr().err.splitlines()
        assert status == 2 and line.startswith("error: ") and "out: cannot be written: " in line
        assert sorted(folder.rglob("*")) == before


def test_a_cut_recording_is_named_in_the_summary_and_as_text_in_the_report(folder, undrawn):
    bag = write(folder / "long", [("cmd_torque", ns(k / 1000), wrench(ns(k / 1000), [0, 0, 1])) for k in range(2000)])
    data = next(bag.glob("*.db3")).read_bytes()
    (folder / "<b>cut.db3").write_bytes(data[: len(data) // 2])
    assert cotangent("replay", "<b>cut.db3", "--params", "good.yaml", "--output", "out") == 0
    (warning,) = json.loads((folder / "out" / "summary.json").read_text())["warnings"]
    page = (folder / "out" / "report.html").read_text()
    assert warning.startswith("<b>cut.db3: ") and "messages can be read" in warning
    assert "<p>&lt;b&gt;cut.db3: " in page and "<b>" not in page
    assert "warnings" not in replay(bag, SPHERE, folder / "whole").summary
