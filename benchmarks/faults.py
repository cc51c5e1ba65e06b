"""How soon Ardito names each fault, at every wheel, as it weaves over generated ground; whether it
then completes the route; and what `diagnostics` costs."""

import sys
import time

import msgspec
import numpy as np

from benchmarks.common import route, scratch, table
from grouser.actors import catalog
from grouser.actors.host import Host
from grouser.bus.messages import WheelCommand
from grouser.hardware.sim.faults import fault_modes
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.lockstep import Lockstep
from tests.support.drives import ROUGH, Drive, weave

PLACES = [f"{axle}_{side}" for axle in ("front", "middle", "rear") for side in ("left", "right")]
SENSORS = ("motor_encoder", "hall", "wheel_encoder")
SPEEDS = (0.5, 0.25)

OBSERVABLE = 0.04
"""A steering fault shows once the joint or its reading is this many radians out (Sini et al.)."""
AT_REST = 0.01


def one_case(folder, component, speed, seed):
    """Seconds to detection, to the name and to rest, and whether the name was right. A steering
    fault's count from when it could be observed."""
    run, stick = Drive(folder, rest=ROUGH, seed=seed), {"speed": speed, "curvature": weave}
    run.hold(2.5 + seed % 7 * 0.33, **stick)
    unit, place, part = component.split(".")
    wheel, wanted = PLACES.index(place), [0.0]

    def hear(topic, payload):
        if topic == b"r1/wheel_command":
            wanted[0] = msgspec.msgpack.decode(payload, type=WheelCommand).steering[wheel]

    run.listeners.append(hear)
    run.suspected.clear()
    struck = moved = run.break_part(component)
    shown = struck if unit == "wheel" else None
    while run.now < struck + 2.6:
        truth = run.hold(0.02, **stick).truth
        angle = truth.steering[wheel]
        error = angle if "encoder" in part else angle - wanted[0]  # a dead encoder reads 0
        if shown is None and abs(error) > OBSERVABLE:
            shown = run.now
        moved = run.now if truth.speed > AT_REST else moved
        if run.named and "held" not in run.activity and run.now > min(run.named.values()) + 0.5:
            break
    faults = run.faults.active
    right = len(faults) == 1 and component in (faults[0].component, *faults[0].alternatives)
    named = min(run.named.values(), default=np.inf)
    detected = min(run.suspected.get(f"{unit}.{place}", np.inf), named)
    stopped = moved if "held" in run.activity else np.nan
    return *np.maximum(np.array((detected, named, stopped)) - (shown or struck), 0), right


def naming(folder):
    parts = [("wheel", part) for part in (*SENSORS, "motor", "gearbox", "clutch")]
    parts += [("steering", part) for part in ("motor_encoder", "wheel_encoder", "motor")]
    seeds = iter(range(500, 1000))
    for unit, part in parts:
        places = [place for place in PLACES if unit == "wheel" or "middle" not in place]
        cases = [(f"{unit}.{place}.{part}", speed) for place in places for speed in SPEEDS]
        *times, right = np.array([one_case(folder, *case, next(seeds)) for case in cases]).T
        spans = ["" if np.isnan(t).all() else f"{np.median(t):.2f}, {t.max():.2f}" for t in times]
        yield f"{unit} {part.replace('_', ' ')}", f"{right.sum():.0f} of {len(cases)}", *spans


def routes():
    for seed, part in enumerate((*SENSORS, "motor", "clutch")):
        component = f"wheel.{PLACES[seed]}.{part}"
        mission = load_mission(route(), [f'fault=[{{at=12,component="{component}"}}]'], seed=seed)
        run = Lockstep(mission, None)
        run.run()
        rover = run.supervisor.rovers["r1"]
        reached = sum(verdict.reached for verdict in rover.waypoints.verdicts)
        named = ", ".join(fault.component for fault in rover.faults)
        mode = fault_modes(mission.rovers[0].rover)[component][0]
        yield (
            f"{component}, {mode}",
            named,
            f"{reached} of {len(rover.waypoints.verdicts)}",
            f"{run.now:.0f} s",
        )


def cost(folder):
    """Each actor's whole work, with decoding, on the messages of one sound drive."""
    run, heard = Drive(folder, rest=ROUGH), []
    run.listeners.append(lambda *frames: heard.append((run.now, frames)))
    run.hold(20, speed=0.5, curvature=weave)
    samples = sum(topic == b"r1/wheels" for _, (topic, _) in heard)
    for name in ("diagnostics", "mobility"):
        times = []
        for _ in range(5):
            host = Host(
                catalog.actor_class(name), name, run.mission.rovers[0], send=lambda *_: None, now=0
            )
            inputs = [(now, [frames]) for now, frames in heard if frames[0] in host.inbox.topics]
            began = time.process_time()
            for now, batch in inputs:
                host.deliver(now, batch)
            times.append(time.process_time() - began)
        yield name, f"{min(times) / samples * 1e6:.0f}"


def main(*parts):
    with scratch() as folder:
        if "naming" in parts or not parts:
            times = (f"{what}, s: median, worst" for what in ("Detected", "Named", "At rest"))
            table(("Fault", "Named alone", *times), naming(folder))
        if "routes" in parts or not parts:
            table(("Fault at 12 s", "Named", "Waypoints reached", "Time"), routes())
        if "cost" in parts or not parts:
            table(("Actor", "Microseconds for each wheels message"), cost(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
