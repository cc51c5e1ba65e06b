"""Rescues that go wrong, in lockstep, with 20% loss and 200 ms of delay on each casualty's link.
A spare rover stands by. `python -m benchmarks.rescue_mishaps WORDS` runs those so named."""

import sys
from functools import partial

from benchmarks.common import scratch, table
from tests.support.rescue import Fleet, rock, rover, write_fleet

TIME_ALLOWED = 300
GLANCE = 0.1
ONE = (
    rock((1.5, 0)),
    rover("r1", (0, 0, 0), [(4, 0, 0)]),
    rover("r2", (-3, 0.8, 0)),
    rover("r3", (-4, -2.5, 0)),
)
TWO = (*ONE, rock((1.5, -5)), rover("r4", (0, -5, 0), [(4, -5, 0)]))

# A mishap is a generator. It yields what is to be true before it goes on.


def cut_off(phase, fleet):
    yield lambda: fleet.phase("r2") == phase
    if phase != "offering":  # well into it
        yield after(fleet, 2)
    fleet.set_fault("r2", "link", "partition", active=True)


def lost(phase, fleet):
    yield from cut_off(phase, fleet)
    fleet.set_fault("r2", "estop_button", "pressed", active=True)


def restarts(fleet):
    killed = set()

    def spared():
        names = (name for name in fleet.words if fleet.phase(name) != "idle")
        return {(name, fleet.phase(name)) for name in names} - killed

    while True:
        yield spared
        for name, phase in sorted(spared()):
            killed.add((name, phase))
            fleet.signal_process(f"{name}/rescue", "kill")


def partitions(fleet):
    for phase in ("offering", "approaching", "docking", "towing", "undocking"):
        yield lambda phase=phase: phase in map(fleet.phase, ("r2", "r3"))
        fleet.set_fault("r1", "link", "partition", active=True)
        yield after(fleet, 8)
        fleet.set_fault("r1", "link", "partition", active=False)


def sent_away(fleet):
    yield lambda: fleet.phase("r2") == "towing"
    fleet.order("r2", "goto", (-3, 3, 0))
    yield lambda: fleet.apart("r2", (-3, 3)) < 0.25


def after(fleet, seconds):
    then = fleet.now + seconds
    return lambda: fleet.now >= then


BEFORE_IT_DOCKS = ("offering", "approaching", "docking")
MISHAPS = {
    **{f"The helper is lost while {p}": (ONE, partial(lost, p)) for p in BEFORE_IT_DOCKS},
    "Only its link is lost, while docking": (ONE, partial(cut_off, "docking")),
    "The casualty is cut off for 8 s in five phases": (ONE, partitions),
    "The helper is sent elsewhere while towing": (ONE, sent_away),
    "Two casualties, and one helper": ([p for p in TWO if p != ONE[2]], lambda _: iter(())),
    "Two casualties, and each coordinator killed in each phase": (TWO, restarts),
}


def outcome(folder, parts, mishap):
    fleet = Fleet(write_fleet(folder, *parts))
    casualties = [briefing.name for briefing in fleet.mission.rovers if briefing.waypoints]
    for name in casualties:
        for mode in ("loss", "delay"):
            fleet.set_fault(name, "link", mode, active=True)
    script, most, towed = mishap(fleet), 0, {}
    awaited = next(script, None)
    while not fleet.supervisor.ending and fleet.now < TIME_ALLOWED:
        fleet.wait(GLANCE)
        if awaited and awaited():
            awaited = next(script, None)
        for name in casualties:
            if fleet.phase(name) != "idle":
                most = max(most, len(fleet.at_work_on(name)))
            if fleet.phase(name) == "coupled":
                towed[f"{name} by {fleet.words[name].partner}"] = None
    print(dict(fleet.story), file=sys.stderr)
    assert awaited is None or mishap is restarts, "the mishap did not run its course"
    arrived = f"at {fleet.now:.0f} s" if fleet.succeeded else "no"
    return ", ".join(towed), arrived, most, len(fleet.doubled)


def main(words=""):
    header = ("Mishap", "Coupled", "All arrived", "Most at work on one, by truth")
    with scratch() as folder:
        rows = ((name, *outcome(folder, *case)) for name, case in MISHAPS.items() if words in name)
        table((*header, "Times that two said so"), rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
