import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from grouser.actors.rescue.hazards import HazardMap
from grouser.actors.rescue.lane import Lane, retrace
from grouser.actors.rescue.parameters import Parameters
from grouser.actors.rescue.tactics import chock, crossing
from grouser.bus.messages import Hazards, Pose
from grouser.hardware.spec.towing import Hitch, RescueRules
from grouser.hardware.world import Rock
from tests.support.puppets import ROVER, Stage

PLACES = ((0, 0, 0), (-4, 1, 0), (-6, -3, 0), (9, 9, 0))


def trapped(count=2, **options):
    """r1 is stuck, and r2 is the best placed to help."""
    stage = Stage(*PLACES[:count], **options)
    stage.wait(2)
    stage.rovers["r1"].trap()
    return stage, *stage.rovers.values()


def test_the_best_placed_rover_tows_and_the_whole_fleet_learns_of_the_hazard():
    stage, casualty, near, far, farthest = trapped(4)
    assert stage.until(stage.all_done)
    assert casualty.phases[1:] == ["backing_out", "calling", "coupled", "clearing", "idle"]
    assert " ".join(near.phases[1:-1]) == "offering approaching docking towing undocking leaving"
    assert far.phases == farthest.phases == ["idle"]
    stage.wait(2)
    for rover in stage.rovers.values():
        [(x, y, radius)] = rover.said[Hazards].places
        assert math.hypot(x, y) < ROVER.reach < radius < abs(rover.at - complex(x, y))
        assert not rover.errand.id


def test_a_rover_that_can_back_out_calls_nobody():
    stage, casualty, other = trapped()
    stage.reach(casualty, "backing_out")
    casualty.stuck = False
    stage.wait(10)
    assert (casualty.phases[1:], other.phases) == (["backing_out", "idle"], ["idle"])


def test_a_stopped_rover_is_not_asked_and_one_that_is_stopped_hands_the_job_on():
    stage, casualty, near, far, farthest = trapped(4)
    near.estop = True
    stage.reach(far, "approaching")
    far.estop = True
    assert stage.until(lambda: not casualty.stuck)
    assert "offering" not in near.phases
    assert "towing" in farthest.phases


def test_a_rover_parked_in_the_lane_makes_way_or_if_it_cannot_is_driven_round():
    for stopped in (False, True):
        stage = Stage((0, 0, 0), (-2.4, 0.5, 0), (-1.4, 0, 0))
        casualty, helper, parked = stage.rovers.values()
        parked.estop = stopped
        stage.wait(2)
        casualty.trap()
        stage.reach(helper, "towing")
        assert abs(parked.at - helper.at) > 1.5 * ROVER.reach
        assert ("making_way" in parked.phases, abs(helper.yaw) > 0.5) == (not stopped, stopped)


def test_a_missed_dock_is_tried_again():
    stage, _, helper = trapped()
    helper.misses = 2
    assert stage.until(stage.all_done)
    assert (helper.phases.count("backing_off"), helper.phases.count("towing")) == (2, 1)


@pytest.mark.parametrize("why", ["no ring", "never docks"])
def test_it_pushes_when_it_cannot_tow(why):
    ringless = replace(ROVER, hitch=Hitch(bumper=0.35))
    stage, casualty, helper = trapped(rover=ringless if why == "no ring" else ROVER)
    helper.misses = 99
    assert stage.until(stage.all_done, 200)
    assert "towing" not in helper.phases
    assert casualty.at.real > 1


def test_it_gives_up_visibly_once_everyone_has_failed_and_an_operator_can_have_it_try_again():
    stage, casualty, near, far = trapped(3)
    casualty.immovable = True
    stage.reach(casualty, "gave_up", 400)
    assert {"towing", "pushing"} <= set(near.phases) & set(far.phases)
    assert casualty.word.reason.startswith("gave up: entrapped, and no rover is able to help")
    casualty.immovable = False
    casualty.order()
    assert stage.until(stage.all_done)


def test_alone_it_gives_up_at_once_and_stays_still():
    stage, casualty = trapped(1)
    stage.reach(casualty, "gave_up", 6)
    stage.wait(1)
    assert "no other rover" in casualty.word.reason
    assert casualty.errand.id
    assert casualty.speed == 0


def test_help_that_comes_after_it_has_given_up_is_taken():
    stage, casualty, _ = trapped()
    stage.isolate("r1")
    stage.reach(casualty, "gave_up", 130)
    stage.cut.clear()
    assert stage.until(stage.all_done)


@pytest.mark.parametrize("phase", ["offering", "approaching", "docking"])
@pytest.mark.parametrize("cut", [{("r1", "r2")}, {("r2", "r1")}, "dead"])
def test_another_takes_over_from_a_helper_that_falls_silent(phase, cut):
    stage, casualty, near, far = trapped(3, loss=0.2, delay=0.2)
    stage.reach(near, phase)
    near.down, stage.cut = cut == "dead", set() if cut == "dead" else cut
    near.at += 3j * near.down  # the toy planner knows no way round it
    assert stage.until(lambda: not casualty.stuck)
    assert "towing" in far.phases


@pytest.mark.parametrize("cut", [{("r1", "r2")}, {("r2", "r1")}, {("r1", "r2"), ("r2", "r1")}])
def test_losing_the_link_while_coupled_stops_both_until_it_is_back(cut):
    stage, casualty, helper, third = trapped(3, delay=0.2)
    assert stage.until(lambda: casualty.dragged > 0.1)
    stage.cut = cut
    stage.wait(1.5 if len(cut) == 1 else 0.9)
    assert not stage.until(lambda: casualty.speed or helper.speed, 30)
    assert helper.jaws == "holding"
    assert "the link to r1 is lost" in helper.word.reason
    stage.cut = set()
    assert stage.until(stage.all_done)
    assert third.phases == ["idle"]


@pytest.mark.parametrize("stopped", ["r1", "r2"])
def test_an_emergency_stop_on_either_coupled_rover_stops_both(stopped):
    stage, casualty, helper = trapped()
    assert stage.until(lambda: casualty.dragged > 0.1)
    stage.rovers[stopped].estop = True
    stage.wait(0.5)
    assert not stage.until(lambda: casualty.speed or helper.speed, 20)
    stage.rovers[stopped].estop = False
    assert stage.until(stage.all_done)
    assert "pushing" not in helper.phases


@pytest.mark.parametrize("phase", ["approaching", "docking", "towing", "undocking"])
@pytest.mark.parametrize("name", ["r1", "r2"])
def test_a_coordinator_that_loses_its_checkpoint_still_ends_safely(name, phase):
    stage, _, helper, _ = trapped(3)
    stage.reach(helper, phase)
    stage.rovers[name].checkpoint.content = None
    stage.rovers[name].restart()
    assert stage.until(stage.all_done)
    assert helper.jaws == "open"


@pytest.mark.parametrize("phase", ["approaching", "docking", "towing"])
def test_a_helper_that_is_sent_elsewhere_goes_there_and_waits_until_it_is_resumed(phase):
    stage, casualty, helper = trapped()
    stage.reach(helper, phase)
    helper.order((-4, 4, 0))
    helper.restart()
    assert stage.until(lambda: abs(helper.at - (-4 + 4j)) < 0.01, 20)
    assert helper.jaws == "open"
    assert not stage.until(lambda: helper.phase != "idle", 12)
    assert casualty.phase == "gave_up"
    helper.order()
    assert stage.until(stage.all_done)


def test_a_rover_on_its_way_to_an_operators_goal_helps_once_it_is_there():
    stage, casualty, helper = trapped()
    helper.order((-4, 8, 0))
    stage.reach(helper, "offering")
    assert abs(helper.at - (-4 + 8j)) < 0.01
    assert stage.until(lambda: not casualty.stuck)


def test_a_casualty_keeps_an_operators_goal_until_it_is_free_and_says_so():
    stage, casualty, helper = trapped()
    stage.reach(helper, "docking")
    casualty.order((0, 5, 0))
    stage.wait(0.3)
    assert casualty.word.reason.endswith("waiting for r2, before going to the operator's goal")
    assert stage.until(lambda: abs(casualty.at - 5j) < 0.01)
    assert helper.phases.count("docking") == 1


def test_a_rover_that_waits_for_an_escort_can_be_sent_elsewhere():
    rover = replace(ROVER, rescue=RescueRules(link_across=((2, 0, 0.6),)))
    stage = Stage((0, 0, 0), (-6, 3, 0), rover=rover)
    leader, escort = stage.rovers.values()
    leader.order((6, 0, 0))
    stage.reach(escort, "approaching")
    leader.order((0, -4, 0))
    assert stage.until(lambda: abs(leader.at + 4j) < 0.01, 8)
    assert stage.all_done()


def test_a_helper_that_finds_every_lane_blocked_never_reverses_without_the_planner():
    stage = Stage((0, 0, 0), (-0.8, 0, 0), (4, 2, 0))
    casualty, parked, helper = stage.rovers.values()
    parked.estop = True
    stage.wait(2)
    casualty.trap()
    stage.reach(casualty, "gave_up")
    assert "offering" in helper.phases
    assert helper.at == 4 + 2j


def test_a_silent_claw_is_not_taken_to_have_let_go():
    stage, casualty, helper = trapped()
    stage.reach(helper, "towing")
    helper.claw_works = False
    stage.reach(helper, "undocking")
    stage.wait(1)
    assert not stage.until(lambda: casualty.speed or helper.speed, 30)
    assert "the claw does not answer" in helper.word.reason
    helper.claw_works = True
    assert stage.until(stage.all_done)


def test_an_operator_who_has_unhooked_a_dead_claw_sends_the_helper_off():
    stage, _, helper = trapped()
    stage.reach(helper, "towing")
    helper.claw_works = False
    assert stage.until(lambda: "unhook it" in helper.word.reason)
    helper.order()
    assert not stage.until(lambda: helper.phase != "undocking", 5)
    helper.order((-6, 3, 0))
    assert stage.until(stage.all_done)


def test_one_goto_also_frees_a_dead_claw_that_was_backing_off():
    stage, _, helper = trapped()
    stage.reach(helper, "towing")
    helper.claw_works = False
    stage.wait(1)
    helper.actor.memory.phase = "backing_off"
    assert stage.until(lambda: "unhook it" in helper.word.reason)
    helper.order((-6, 3, 0))
    assert stage.until(lambda: helper.speed, 15)


def test_a_rover_that_is_hemmed_in_from_behind_calls_for_help():
    stage = Stage((0, 0, 0), (-0.9, 0, 0))
    stage.wait(2)
    stage.rovers["r1"].trap()
    assert stage.until(stage.all_done)
    assert "towing" in stage.rovers["r2"].phases


def test_an_escort_stops_pushing_when_its_leader_stops_for_a_third_rover():
    rover = replace(ROVER, rescue=RescueRules(link_across=((2, 0, 0.6),)))
    stage = Stage((0, 0, 0), (-3, 0, 0), (3.2, 0, 1.6), rover=rover, delay=0.1)
    leader, escort, parked = stage.rovers.values()
    parked.estop = True
    leader.order((6, 0, 0))
    assert stage.until(lambda: leader.phase == "coupled" and leader.word.blocked)
    stage.wait(0.5)
    assert not stage.until(lambda: escort.speed, 10)
    stage.reach(leader, "gave_up")


@pytest.mark.parametrize("how", ["estop", "down"])
def test_another_takes_over_from_a_pusher_that_is_stopped_or_lost(how):
    stage, casualty, near, far = trapped(3, rover=replace(ROVER, hitch=Hitch(bumper=0.35)))
    stage.reach(casualty, "coupled")
    stage.wait(0.3)
    near.at += 3j  # the toy planner knows no way round it
    stage.wait(0.3)
    setattr(near, how, True)
    casualty.restart()
    assert stage.until(lambda: not casualty.stuck)
    assert "pushing" in far.phases


def test_nobody_drives_up_to_a_casualty_whose_emergency_stop_is_set():
    stage, casualty, helper = trapped()
    stage.reach(helper, "approaching")
    casualty.estop = True
    assert not stage.until(lambda: helper.phase == "docking", 30)
    assert helper.phase == "idle"
    casualty.estop = False
    assert stage.until(stage.all_done)


def parameters():
    return Parameters.of(Stage((0, 0, 0)).rovers["r1"].briefing)


def test_a_goal_in_ground_that_needs_an_escort_gets_one_that_far():
    rover = parameters()._replace(rules=RescueRules(link_across=((5, 0, 2),)))
    pose = Pose(2, 0, 0, 0, 0, 0, 0, 0, 0)
    way = crossing(rover, pose, (4, 0, 0))
    assert way.lane[0][0] + way.span == pytest.approx(4, abs=0.01)
    assert crossing(rover, pose, (2.9, 0, 0)) is None


NAMES = st.sampled_from(["r1", "r2", "r3", "r4"])
MISHAPS = st.sampled_from(["crash", "lose the checkpoint", "stop", "miss", "resume"])
CUTS = st.sets(st.tuples(NAMES, NAMES), max_size=6)
SPELLS = st.tuples(CUTS, NAMES, MISHAPS, st.sampled_from([0.3, 8]), st.sampled_from([0, 1, 3, 6]))


@settings(max_examples=6)
@given(st.lists(SPELLS, min_size=5, max_size=10), st.integers(0, 999))
def test_two_casualties_are_freed_after_any_mishaps_and_never_by_two_at_once(spells, seed):
    """The stage checks the second of those at every step."""
    stage = Stage((0, 0, 0), (0, 8, 0), (-5, 3, 0), (-5, 5, 0), loss=0.2, delay=0.2, seed=seed)
    stage.wait(1)
    for name in ("r1", "r2"):
        stage.rovers[name].trap()
    stage.wait(0.1)
    for stage.cut, name, mishap, lasting, calm in spells:
        victim = stage.rovers[name]
        victim.down, victim.estop = mishap in ("crash", "lose the checkpoint"), mishap == "stop"
        victim.misses = int(mishap == "miss")
        if mishap == "resume":
            victim.order()
        stage.wait(lasting)
        victim.estop = False
        if mishap == "lose the checkpoint":
            victim.checkpoint.content = None
        if victim.down:
            victim.restart()
        stage.wait(calm)
    stage.cut = set()
    assert stage.until(stage.all_done, 200), {n: r.phases for n, r in stage.rovers.items()}
    assert {rover.jaws for rover in stage.rovers.values()} == {"open"}


def test_two_rovers_that_both_need_an_escort_cross_together():
    rover = replace(ROVER, rescue=RescueRules(link_across=((2, 0, 0.6),)))
    stage = Stage((0, 0, 0), (-0.2, 1.2, -0.5), rover=rover)
    first, second = stage.rovers.values()
    first.order((6, 0, 0))
    second.order((6, -2, 0))
    assert stage.until(lambda: min(first.at.real, second.at.real) > 2.6)
    assert "escorting" in first.phases + second.phases


def test_a_lane_retraces_a_curve_and_stops_at_a_reversal():
    arc = [(-3 * math.sin(a / 12), 3 - 3 * math.cos(a / 12)) for a in range(12, 0, -1)]
    lane = Lane(retrace(0j, -0.35 + 0j, [*arc[::-1], *arc], 0.4))
    assert max(lane.locate(complex(*crumb))[1] for crumb in arc[:8]) < 0.05
    assert lane.at(6).imag > 2


@pytest.mark.parametrize(
    ("rock", "usable"),
    [
        (Rock((2, 0), (0.2, 1, 0.06)), True),
        (Rock((2, 0), (0.2, 1, 0.02)), False),
        (Rock((2, 0), (0.2, 1, 0.15)), False),
        (Rock((2, 0.4), (0.2, 1, 0.06)), False),
        (Rock((4, 0), (0.2, 1, 0.06)), False),
    ],
    ids=["good", "too low", "too high", "one wheel", "beyond the cable"],
)
def test_where_to_brace(rock, usable):
    station = chock(parameters(), [rock], Lane([(0, 0), (1, 0)]), 0.95)
    assert station == (pytest.approx(2.1 + 0.25 + 0.18, abs=0.04) if usable else None)


def test_a_hazard_leaves_room_at_the_rovers_own_waypoint():
    hazards = HazardMap(((3, 0, 0),), ROVER.reach, ROVER.planner.margin)
    near, far = hazards.places([[(1.8, 0, 1.2)], [(9, 0, 1.2)]])
    assert ROVER.reach <= near[2] < 1.2 - ROVER.reach
    assert far[2] == 1.2
