"""Whole rescues, judged by the simulator. `tests/actors/test_rescue.py` tries the protocol."""

import pytest

from grouser.actors import deadlines
from grouser.configs import bundled
from tests.support.rescue import Fleet, rock, rover, write_fleet

NEEDED = ["drive", "mobility", "fusion", "planner", "arbiter", "entrapment", "claw", "rescue"]


@pytest.fixture
def _short_warning(monkeypatch):
    """The first test waits out the beacon, as both rovers set off. The rest need not."""
    monkeypatch.setattr(deadlines, "BEACON", 0.5)


def test_a_tow_survives_a_bad_link_a_partition_and_a_restart_in_every_phase(tmp_path):
    rovers = rover("r1", (0, 0, 0), [(4, 0, 0)]), rover("r2", (-3, 0.6, 0))
    fleet = Fleet(write_fleet(tmp_path, rock((1.5, 0)), *rovers))
    for mode in ("loss", "delay"):
        fleet.set_fault("r1", "link", mode, active=True)
    claw, killed = fleet.simulator.rovers["r2"].claw, set()
    while not fleet.supervisor.ending and fleet.now < 150:
        fleet.wait(0.1)
        for name in ("r1", "r2"):
            if (phase := fleet.phase(name)) != "idle" and phase not in killed:
                killed.add(phase)
                fleet.signal_process(f"{name}/rescue", "kill")
        if claw.held:
            assert fleet.at_work_on("r1") == ["r2"]
        if claw.held and fleet.truth("r1").speed > 0.1 and "link" not in killed:
            killed.add("link")
            fleet.set_fault("r2", "link", "partition", active=True)
            fleet.wait(1.5)
            assert not fleet.run_until(lambda: fleet.driven("r1") or fleet.driven("r2"), 7)
            assert fleet.activity("r2") == "towing r1: stopped, as the link to r1 is lost"
            assert claw.held
            fleet.set_fault("r2", "link", "partition", active=False)
    assert fleet.succeeded, dict(fleet.story)
    assert killed >= {"backing_out", "calling", "coupled", "clearing", "link"}
    assert killed >= {"offering", "approaching", "docking", "towing", "undocking", "leaving"}
    assert claw.held is None


@pytest.mark.usefixtures("_short_warning")
@pytest.mark.parametrize(
    ("mission", "phase", "far_enough"),
    [("push", "pushing", (2.1, 9)), ("brace", "winching", (0, 1)), ("link", "escorting", (3.5, 9))],
)
def test_pushing_bracing_and_linking_get_it_off_or_over_the_ridge(mission, phase, far_enough):
    lean = [f"rover.{name}.actors={NEEDED}" for name in ("r1", "r2")]
    fleet = Fleet(bundled("missions")[mission], lean).reach("r2", phase).reach("r2", "leaving")
    assert fleet.run_until(lambda: far_enough[0] < fleet.truth("r1").x < far_enough[1], 3)
    assert fleet.run_until(lambda: fleet.truth("r2").z < 0.005, 4), "the helper is on the ridge"


@pytest.mark.usefixtures("_short_warning")
def test_a_lone_rover_gives_up_visibly_and_the_run_ends(tmp_path):
    fleet = Fleet(write_fleet(tmp_path, rock((1.2, 0)), rover("r1", (0, 0, 0), [(4, 0, 0)])))
    fleet.run()
    assert fleet.now < 20
    assert not fleet.succeeded
    assert fleet.supervisor.rovers["r1"].last_activity.startswith("gave up: entrapped")
