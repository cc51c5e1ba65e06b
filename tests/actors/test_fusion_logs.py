"""`grouser fuse`, on real logs and on made-up ones of every kind."""

import json
import math

import numpy as np
import pytest

from grouser.actors.fusion.offline import fuse
from grouser.common.errors import BadInput
from grouser.hardware.sensor_log import read_sensor_log
from grouser.tools.analysis.fuse import errors, fuse_log, read_truth
from grouser.tools.cli.fuse import fuse as command
from tests.support.journeys import Drive

NOWHERE = (math.nan,) * 3


def drive(**options):
    return Drive(seed=5, seconds=100, **options)


def usual(**options):
    return drive(**options).wheels().gyro(hz=10)


CASES = {  # the log, the start if it is not the true one, and the RMS error allowed after 50 s
    "fixes": (lambda: usual().fixes(), None, 0.35),
    "UTM, no start": (lambda: usual(origin=(512345, 5412345)).fixes(), NOWHERE, 0.35),
    "UTM, wrong start": (lambda: usual(origin=(512345, 5412345)).fixes(), (0, 0, 0), 0.35),
    "precise fixes": (lambda: usual().fixes(10, 0.02, 0.02), NOWHERE, 0.02),
    "wild fixes": (lambda: usual().fixes(2, wild=0.15), None, 0.35),
    "a car": (lambda: usual(speed=15).fixes(1, 1.5), NOWHERE, 1.3),
    "no gyro": (lambda: drive().wheels().wheel_turn().fixes(), None, 0.45),
    "no wheels": (lambda: drive().gyro(hz=10).fixes(5), None, 0.5),
    "fixes only": (lambda: drive().fixes(5), NOWHERE, 0.5),
    "ground speed": (lambda: drive().ground_speed().gyro(hz=10).fixes(), None, 0.35),
    "ranges, no start": (lambda: usual().ranges(), NOWHERE, 0.3),
    "ranges, wrong start": (lambda: usual().ranges(), (20, 10, 0), 0.3),
    "a gap in everything": (lambda: usual().fixes(2).gap(10, 35), None, 0.35),
    "a gap in the wheels": (lambda: usual().fixes().gap(40, 70, "wheel"), None, 0.7),
}


@pytest.mark.parametrize("case", CASES)
def test_the_defaults_adapt_to_the_log(tmp_path, case):
    make, start, allowed = CASES[case]
    log = make()
    error, _, ratio = log.judge(log.fuse(tmp_path, start).track, since=50)
    assert error < allowed
    assert 0.3 < ratio < 1.6


def test_a_heading_that_is_stated_backwards_is_put_right(tmp_path):
    log = usual().fixes()
    x, y, yaw = log.start
    right, wrong = (log.fuse(tmp_path, (x, y, yaw + turn)).track for turn in (0, math.pi))
    assert log.judge(wrong, since=50)[1] < min(1.5 * log.judge(right, since=50)[1], 0.1)


def test_no_row_of_the_track_depends_on_a_later_one_or_on_the_files_order(tmp_path):
    path = drive().wheels().gyro().ranges().fixes().write(tmp_path / "log.csv")
    header, *rows = path.read_text().splitlines()
    whole = fuse(read_sensor_log(path)).track
    path.write_text("\n".join([header, *reversed(rows[:777])]))
    assert np.array_equal(fuse(read_sensor_log(path)).track, whole[:777])


def test_a_rate_holds_since_the_last_value_in_its_column(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("t,wheel_speed,gyro_z\n0,0,0\n1,,0\n2,1,0\n3,,0\n4,3,0\n")
    assert fuse(read_sensor_log(path), (0, 0, 0)).column("x") == pytest.approx(
        [0, 0, 2, 3, 8], abs=1e-3
    )


def test_one_spinning_wheel_and_a_corrupt_cell_are_passed_over(tmp_path):
    rows = [f"{k / 10},1,1,9,{1e30 if k == 50 else 0}" for k in range(101)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["t,wheel_speed_a,wheel_speed_b,wheel_speed_c,gyro_z", *rows]))
    fused = fuse(read_sensor_log(path), (0, 0, 0))
    assert (fused.corrupt, *fused.track[-1, 1:3]) == pytest.approx((1, 10, 0), abs=0.02)


def test_plaza1(shared):
    log = read_sensor_log(shared / "data/logs/plaza1.csv")
    fused = fuse(log, (0, 0, math.radians(241.93)))
    off = errors(fused, read_truth(shared / "data/logs/plaza1_truth.csv", log))
    assert math.sqrt(np.mean(off**2)) < 0.28
    assert fused.column("range_scale")[-1] == pytest.approx(1.07, abs=0.005)


@pytest.mark.parametrize("yaw", [math.nan, 0.0])
def test_pathfinder_stays_with_its_fixes(shared, yaw):
    log = read_sensor_log(shared / "data/logs/pathfinder.csv")
    fused = fuse(log, (0, 0, yaw))
    off = np.hypot(fused.column("x") - log.fix_x, fused.column("y") - log.fix_y)
    assert math.sqrt(np.mean(off**2)) < 2.5
    assert off.max() < 7


def test_the_command_writes_a_track_a_plot_and_a_summary(tmp_path, capsys):
    log = Drive(seconds=30, origin=(-3, -2)).wheels().gyro().fixes(5, 0.05)
    truth, track, plot = (tmp_path / name for name in ("truth.csv", "track.csv", "track.png"))
    np.savetxt(truth, np.c_[log.t, log.x, log.y], delimiter=",", header="t,x,y", comments="")
    command(log.write(tmp_path / "log.csv"), "-3,-2", track, truth, plot, as_json=True)
    summary, written = (
        json.loads(capsys.readouterr().out),
        np.genfromtxt(track, delimiter=",", names=True),
    )
    assert written.dtype.names[:4] == ("t", "x", "y", "yaw")
    assert (len(written), written["x"][-1]) == pytest.approx((summary["rows"], log.x[-1]), abs=0.1)
    assert summary["error"]["rms"] < 0.1
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_track_replaces_an_earlier_track_but_no_other_file(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(content := "t,wheel_speed\n0,1\n1,1\n")
    for start in ("0,0,0", "5,0,0"):
        command(path, start, tmp_path / "track.csv")
    assert (tmp_path / "track.csv").read_text().splitlines()[-1].startswith("1.0,6.0000,")
    with pytest.raises(BadInput, match="already exists"):
        command(path, None, path)
    assert path.read_text() == content


@pytest.mark.parametrize(
    ("text", "start", "complaint"),
    [
        ("t,gyro_z\n0,0\n", None, "where the rover went"),
        *(("t,wheel_speed\n0,1\n", bad, "not a pose") for bad in ("1", "1,2,3,4", "nan,0", "")),
    ],
)
def test_bad_input_is_refused(tmp_path, text, start, complaint):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(BadInput, match=complaint):
        command(tmp_path / "log.csv", start)


T = np.arange(0, 90, 0.1)
BEACONS = np.array([10 + 20j, 60 + 25j, 70 - 20j, -5 - 15j])[np.arange(len(T)) % 4]


def straight(folder, **columns):
    """Its track's x, and the remarks, for a log of driving east at 1 m/s."""
    columns = {"t": T, "wheel_speed": 1 + noise(0.01), "gyro_z": noise(0.001, 1)} | columns
    path = folder / "log.csv"
    np.savetxt(path, np.c_[*columns.values()], delimiter=",", header=",".join(columns), comments="")
    fused, remarks = fuse_log(read_sensor_log(path), (0, 0, 0))
    return fused.column("x"), " ".join(remarks)


def noise(sigma, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, len(T))


def test_the_ground_speed_is_believed_after_a_dead_stop(tmp_path):
    x, _ = straight(tmp_path, ground_speed=(T < 30) + noise(0.02, 2))
    assert x[-1] == pytest.approx(30, abs=1)


def test_a_frozen_fix_is_not_followed(tmp_path):
    held = np.where((T > 30) & (T < 60), 300, np.arange(len(T)))
    x, remarks = straight(tmp_path, fix_x=(T + noise(0.1, 2))[held], fix_y=noise(0.1, 3)[held])
    assert abs(x - T).max() < 1
    assert "stayed the same for 30 s" in remarks


@pytest.mark.parametrize(("rolling", "frozen"), [(T < 0, 0), ((T > 1.45) & (T < 4.45), 3)])
def test_a_fix_counts_as_frozen_only_while_the_wheels_roll(tmp_path, rolling, frozen):
    rows = (f"{t},{speed:d},5,5" for t, speed in zip(T[:100], rolling.tolist(), strict=False))
    (tmp_path / "log.csv").write_text("\n".join(["t,wheel_speed,fix_x,fix_y", *rows]))
    assert fuse(read_sensor_log(tmp_path / "log.csv")).frozen == pytest.approx(frozen)


@pytest.mark.parametrize("error", [3.0, 10.0 * (T > 30) * (BEACONS.real == 10)], ids=["all", "one"])
def test_ranges_that_are_all_long_or_one_beacon_that_is_moved(tmp_path, error):
    ranges = abs(BEACONS - T) + error + noise(0.1, 2)
    x, _ = straight(tmp_path, range=ranges, beacon_x=BEACONS.real, beacon_y=BEACONS.imag)
    assert abs(x - T)[T > 20].max() < 0.5


def test_columns_that_contradict_the_rest_are_remarked_on(tmp_path):
    turn = 0.2 * np.sin(T)
    assert "opposite ways" in straight(tmp_path, gyro_z=-turn, wheel_yaw_rate=turn)[1]
    assert "check the units" in straight(tmp_path, ground_speed=0.1 + noise(0.005))[1]
    assert straight(tmp_path, gyro_z=turn, wheel_yaw_rate=turn, ground_speed=1 + 0 * T)[1] == ""
