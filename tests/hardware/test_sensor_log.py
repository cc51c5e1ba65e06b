import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from grouser.actors.entrapment.offline import judge_log, spells
from grouser.common.errors import BadInput
from grouser.hardware.sensor_log import read_sensor_log
from grouser.tools.analysis.fuse import read_truth


def read(folder, text):
    (folder / "log.csv").write_text(text)
    return read_sensor_log(folder / "log.csv")


def test_rows_keep_their_order_and_empty_cells_are_no_measurement(tmp_path):
    log = read(tmp_path, "t,wheel_speed_left,Wheel Speed Right,gyro_z,note\n2,1,,,a\n1,3,4,0.5,b\n")
    assert (log.t.tolist(), log.wheels, log.ignored) == ([2, 1], ("left", "right"), ("note",))
    assert_array_equal(log.wheel_speeds, [[1, nan], [3, 4]])
    assert_array_equal([log.gyro_z, log.fix_x], [[nan, 0.5], [nan, nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,gyro_z\n0,1\n,1\n", ":3: t is empty"),
        ("t,range,beacon_x\n0,1,2\n", ":2: range without beacon_y"),
        ("t,wheel_speed (km/h)\n0,1\n", "another unit"),
        ("t,gyro_z [deg/s]\n0,1\n", "another unit"),
        ("t,wheel_speed (rad/s)\n0,1\n", "another unit"),
        ("t,wheel_speed_rpm_left\n0,1\n", "another unit"),
        ("t,wheel_speed_mm_s\n0,1\n", "another unit"),
        ("t,wheel_speed_radps\n0,1\n", "another unit"),
        ("t,wheel_speed_rads\n0,1\n", "another unit"),
        ("t,wheel_speed (km/hr)\n0,1\n", "another unit"),
        ("t,wheel_speed_left (r/min)\n0,1\n", "another unit"),
        ("t,gyro_z\n" + "1.71E+09,1\n" * 9, "too coarse"),
        ("t,gyro_z\n" + "".join(f"45356.60000{k},1\n" for k in range(9)), "count days"),
        ("t,gyro_z\n" + "".join(f"{k % 9},1\n" for k in range(18)), ":11: its clock starts again"),
        ("t,wheel_speed_rpm\n0,1\n", "another unit"),
        ("t,ground_speed\ns,furlongs\n0,1\n", "another unit, 'furlongs'"),
    ],
)
def test_a_log_that_would_mislead_is_refused(tmp_path, text, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, text)


def test_a_commanded_speed_is_not_a_wheel(tmp_path):
    log = read(tmp_path, "t,wheel_speed_left,wheel_speed_cmd\n0,1,2\n")
    assert (log.wheels, log.ignored) == (("left",), ("wheel_speed_cmd",))


@pytest.mark.parametrize(
    ("text", "wheels"),
    [
        ("t,wheel_speed[0],wheel_speed (left)\n0,1,1\n", ("0", "left")),
        ("t,wheel_speed_f/l,wheel_speed_r (meters/second)\n0,1,1\n", ("f/l", "r")),
        ("t,wheel_speed,wheel_speed_odd\n0,1,5\n", ("",)),
        ("t,wheel_speed\n# units: s, m/s\n0,1\n", ("",)),
        ("t,wheel_speed\n# taken at dawn, m\n0,1\n", ("",)),
        ("t,wheel_speed,n,n\n\ns,m\u00b7s\u207b\u00b9,1/s,\n0,1,2,3\n", ("",)),
        ('t,wheel_speed,note\n0,1.000,"3,7"\n', ("",)),
        ("t,wheel_speed\n" + "".join(f"{(k + 9) % 18},1\n" for k in range(18)), ("",)),
    ],
)
def test_ordinary_logs_are_not_refused(tmp_path, text, wheels):
    log = read(tmp_path, text)
    assert (log.wheels, set(log.wheel_speeds.ravel())) == (wheels, {1})


def test_a_gap_in_the_wheels_readings_is_not_slipping(tmp_path):
    rows = (f"{k / 10},{'' if 50 < k < 150 else 0.3},0.3\n" for k in range(200))
    judgements = judge_log(read(tmp_path, "t,wheel_speed,ground_speed\n" + "".join(rows)))
    assert spells(judgements, "slipping") == []
    assert not any(each.checked for each in judgements if 6 < each.t < 15)


def test_a_wheel_keeps_its_speed_until_it_drops_out(tmp_path):
    log = read(tmp_path, "t,wheel_speed_a,wheel_speed_b\n2,5,\n0,1,\n0.4,,2\n0.6,,\n0.8,3,\n")
    held = [[1, nan], [1, 2], [nan, nan], [3, 2], [5, nan]]
    assert_array_equal(log.by_time().held_wheel_speeds(), held)
    assert_array_equal(log.by_time().held_wheel_speeds(2)[-1], [5, 2])


def test_a_fix_that_stays_the_same_is_new_again_after_its_hold(tmp_path):
    log = read(tmp_path, "t,fix_x,fix_y\n0,1,1\n1,1,1\n2,,\n3,1,1\n3.5,1,1\n4,1,2\n5,1,2\n")
    assert log.repeated_fixes().tolist() == [0, 1, 0, 1, 1, 0, 1]
    assert log.repeated_fixes(2).tolist() == [0, 1, 0, 0, 1, 0, 1]


def test_the_real_logs_load(shared):
    folder = shared / "data" / "logs"
    for path in [folder / "plaza1.csv", folder / "pathfinder.csv", *folder.glob("snow/event*")]:
        log, plain = read_sensor_log(path), np.genfromtxt(path, delimiter=",", names=True)
        assert_array_equal([log.t, log.gyro_z], [plain["t"], plain["gyro_z"]])
        assert log.wheels
        assert not log.ignored


def test_cells_that_no_sensor_could_give_are_left_out_and_counted(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,wheel_speed,fix_x,fix_y\n0,-9999,1,2\n1,0.5,3,1e30")
    log, corrupt = read_sensor_log(path).plausible()
    rows = np.column_stack((log.wheel_speeds, log.fix_x, log.fix_y))
    np.testing.assert_array_equal(rows, [[np.nan, 1, 2], [0.5, np.nan, np.nan]])
    assert corrupt == 2


@pytest.mark.parametrize("day", ["2024-03-05", "05/03/2024", "03/05/2024"])
def test_a_truth_with_dates_is_on_the_logs_clock(tmp_path, day):
    (tmp_path / "log.csv").write_text(f"t,gyro_z\n{day} 10:00:00,0\n{day} 10:01:00,0")
    (tmp_path / "truth.csv").write_text("t,x,y\n2024-03-05T10:00:20Z,1,2\n2024-03-05T10:00:30Z,3,4")
    truth = read_truth(tmp_path / "truth.csv", read_sensor_log(tmp_path / "log.csv"))
    assert truth.tolist() == [[20, 1, 2], [30, 3, 4]]
