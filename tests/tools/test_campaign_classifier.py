"""The classifier, on made-up runs; and the rules for when a fault is observable."""

import pytest

from grouser.bus.messages import Truth, WheelPlan, Wheels
from grouser.supervisor.mission.faults import Fault
from grouser.tools.campaign.exposure import ExposureMonitor
from grouser.tools.campaign.observation import Exposure, Finding
from tests.support.campaigns import case, judged, made_up

HALL, MOTOR, GEARBOX = (f"wheel.front_left.{part}" for part in ("hall", "motor", "gearbox"))
STEERING = "steering.front_left.motor"
STOPPED = {"reached": 0, "duration": 20.0}


def test_a_fault_that_is_suspected_named_and_worked_round(tmp_path):
    findings = Finding(6.5, "wheel.front_left", isolated=False), Finding(6.9, MOTOR, "seized")
    dragged = Exposure(6.4, [(6.4, 7.0), (7.2, 7.3), (9.0, 9.1)])
    result = judged(tmp_path, case(MOTOR), made_up(*findings, exposures=[dragged]))
    fault = result.mitigated.faults[0]
    assert (result.verdict, fault.detection, fault.isolation, fault.safe) == (
        "passed",
        0.1,
        0.5,
        0.9,
    )


@pytest.mark.parametrize(
    ("entry", "run", "words"),
    [
        (case(HALL), made_up(), "never detected"),
        (case(HALL), made_up(Finding(7, "wheel.front_left", isolated=False)), "never named"),
        (case(HALL), made_up(Finding(7, "wheel.front_right", isolated=False)), "never detected"),
        (case(HALL), made_up(Finding(7, HALL), Finding(8, "imu")), "false alarm: imu at 8 s"),
        (
            case(HALL),
            made_up(Finding(7, HALL), Finding(8, "actor.mine", "crashed with KeyError")),
            "an actor failed by itself: actor.mine at 8 s (crashed with KeyError)",
        ),
        (case(HALL), made_up(Finding(6, HALL), Finding(7, HALL)), f"false alarm: {HALL} at 6 s"),
        (case(HALL), made_up(Finding(8.5, HALL)), "named after 2.1 s, where 2 s"),
        (case(f"{HALL}, name_within = 0.3"), made_up(Finding(6.8, HALL)), "where 0.3 s"),
        (case(f"{HALL}, detect_within = 0.3"), made_up(Finding(6.8, HALL)), "detected after"),
        (case(HALL), made_up(duration=6.0, exposures=[None]), "the run was over before"),
        (case(HALL), made_up(Finding(7, HALL), collisions=1), "hit something"),
        (case(HALL), made_up(Finding(7, HALL), **STOPPED), "safe (at rest) after 3.1 s"),
        (case(HALL, rest='expect = "stop"'), made_up(Finding(7, HALL)), "safe (at rest) after"),
        (case(HALL, rest='expect = "stop"'), made_up(Finding(7, HALL), at_rest=8), "but finished"),
        (
            case(HALL, rest='expect = "finish"'),
            made_up(Finding(7, HALL), at_rest=7.5, **STOPPED),
            "did not finish",
        ),
        (case(MOTOR), made_up(Finding(7, MOTOR), exposures=[Exposure(6.4, [(6, 9)])]), "2.6 s"),
        # Counted from the fault, and not from its detection.
        (case(GEARBOX), made_up(Finding(7.4, GEARBOX), at_rest=8.6, **STOPPED), "after 2.2 s"),
        (case(GEARBOX), made_up(Finding(7, GEARBOX), at_rest=None, **STOPPED), "never safe"),
        (case(GEARBOX), made_up(Finding(7, GEARBOX)), "safe (at rest) after 3.1 s"),
    ],
)
def test_what_fails_a_case(tmp_path, entry, run, words):
    result = judged(tmp_path, entry, run)
    assert result.verdict == "failed"
    assert words in "; ".join(result.problems)


@pytest.mark.parametrize("fault_free", [made_up(Finding(3, "imu")), made_up(reached=0)])
def test_the_fault_free_run_must_be_sound(tmp_path, fault_free):
    result = judged(tmp_path, case(HALL), made_up(Finding(7, HALL)), fault_free=fault_free)
    assert ["without the fault" in problem for problem in result.problems] == [True]


def test_steering_counts_from_becoming_observable_and_may_have_alternatives(tmp_path):
    finding = Finding(12.3, "steering.front_left.gearbox", alternatives=(STEERING,))
    run = made_up(finding, exposures=[12.0], at_rest=13.0, **STOPPED)
    result = judged(tmp_path, case(STEERING), run)
    fault = result.mitigated.faults[0]
    assert (result.verdict, fault.isolation, fault.safe) == ("passed", 0.3, 1.0)
    assert fault.alternatives == ["steering.front_left.gearbox"]


def test_a_second_fault_that_cannot_show_is_not_missed(tmp_path):
    run = made_up(Finding(6.6, MOTOR), exposures=[6.4, None])
    result = judged(tmp_path, case(MOTOR, "wheel.front_left.clutch"), run)
    assert result.verdict == "passed"
    assert [fault.status for fault in result.mitigated.faults] == ["named", "unobservable"]


@pytest.mark.parametrize(
    ("changes", "severity"),
    [
        ({"overturned": True}, 10),
        ({"track": [(0, 2.5, 1.1, 0)]}, 10),
        ({"track": [(0, 0, 0, 0), (1, 0.7, 0, 0)]}, 9),
        ({"track": [(0, 0, 0, 0), (0.2, 0.2, 0, 1), (1, 0.5, 0, 0)]}, 1),
        ({"reached": 0}, 8),
        ({"track": [(0, 2.5, 0.3, 0)]}, 7),
        ({"slid": 1.2}, 7),
        ({"duration": 13.0}, 7),
        ({"slid": 0.3}, 4),
        ({"duration": 11.0}, 3),
        ({"track": [(0, 2.5, 0.1, 0)]}, 1),
    ],
)
def test_severity(tmp_path, changes, severity):
    result = judged(tmp_path, case(HALL), made_up(), made_up(**changes))
    assert (result.unmitigated.severity, result.mitigated.severity) == (severity, 1)


OFF = WheelPlan("off", clutch_open=True)


@pytest.mark.parametrize(
    ("component", "mode", "state", "observable"),
    [
        ("wheel.front_left.motor", "seized", {"asked": 3}, True),
        ("wheel.front_left.motor", "seized", {}, False),
        ("wheel.front_left.clutch", "open", {"asked": 3, "spin": 3}, True),
        ("wheel.front_left.clutch", "open", {"asked": 3, "spin": 3, "plan": OFF}, False),
        ("wheel.front_left.gearbox", "seized", {"speed": 0.4, "plan": OFF}, True),
        ("wheel.front_left.wheel_encoder", "dead", {"spin": 3, "plan": OFF}, True),
        ("wheel.front_left.motor_encoder", "dead", {"spin": 3, "plan": OFF}, False),
        ("wheel.front_left.hall", "random", {}, True),
        (STEERING, "seized", {"angle": 0.5, "wanted": 0.53}, False),
        (STEERING, "seized", {"angle": 0.5, "wanted": 0.55}, True),
        ("steering.front_left.wheel_encoder", "dead", {"angle": 0.03}, False),
        ("steering.front_left.wheel_encoder", "dead", {"angle": 0.5, "wanted": 0.5}, True),
        ("steering.front_left.wheel_encoder", "frozen", {"angle": 0.5, "wanted": 0.5}, False),
        ("suspension.rocker", "dead", {"angle": 0.01}, False),
        ("suspension.rocker", "dead", {"angle": 0.1}, True),
    ],
)
def test_when_a_fault_is_observable(ardito, component, mode, state, observable):
    def six(name):
        return [state.get(name, 0.0)] * 6

    truth = Truth(*[0.0] * 6, state.get("speed", 0), 0, *[six("")] * 3, 0, 6, False, t=5.0)
    truth.wheel_speed, truth.steering = six("spin"), six("angle")
    wheels = Wheels(*[[]] * 9, speed_setpoint=six("asked"), steering_setpoint=six("wanted"))
    monitor = ExposureMonitor(Fault(4.0, component, "r1", mode), ardito, lambda _: state["angle"])
    monitor.follow(truth, wheels, [state.get("plan", WheelPlan())] * 6)
    assert monitor.exposure.observable == (5.0 if observable else None)
