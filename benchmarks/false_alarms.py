"""Faults that are named in a sound rover, as a careless operator drives it over hills, rocks and
soft soil. `python -m benchmarks.false_alarms MODEL HOURS FIRST_SEED` runs other seeds, and with
`boulders` after that, a field of rocks that wedge its wheels."""

import math
import sys
from collections import Counter, defaultdict, deque

import numpy as np
import structlog

from benchmarks.common import scratch, table
from grouser.actors import catalog
from grouser.actors.base import Context
from grouser.actors.checkpoint import Checkpoint
from grouser.bus import messages as m
from grouser.bus.codec import Inbox
from grouser.bus.topics import BY_TYPE
from grouser.hardware.sim.simulator import Simulator
from grouser.supervisor.mission.loading import load_mission
from tests.support.drives import ACTORS, boulder_field, roam, wild_ground
from tests.support.files import write_mission

DRIVE = 150.0
"""Seconds in each world."""
TICK = 0.02


class BareRun:
    """The simulator, `drive`, `mobility` and `diagnostics`, with the operator in place of the
    supervisor and the arbiter. To save time, messages are not encoded."""

    fault = ""

    def __init__(self, folder, model, rest, seed):
        path = write_mission(folder, [], model=model, rover=ACTORS, rest=rest)
        mission = load_mission(path, seed=seed)
        self.spec, self.now = mission.rovers[0].rover, 0.0
        self._queue, self._handlers, self._actors = deque(), defaultdict(list), []
        self._inbox = Inbox()
        self._inbox.expect("r1", m.PoseFix)
        world = mission.world, mission.ground(), mission.placed()
        self.simulator = Simulator(*world, seed, self._from_simulator)
        self._wire = self.simulator.rovers["r1"].electronics.wire
        for name in ("drive", "mobility", "diagnostics"):
            ports = np.random.default_rng(0), structlog.get_logger(), self._post, Checkpoint(None)
            actor = catalog.actor_class(name)(Context(mission.rovers[0], 0, 0.0, *ports, self))
            self._actors.append(actor)
            for kind in (*actor.inputs, *actor.optional_inputs):
                self._handlers[kind].append(getattr(actor, f"on_{BY_TYPE[kind].name}"))
        self._handlers[m.Faults].append(self._on_faults)
        self._handlers[m.Mitigation].append(self._on_mitigation)
        self.faults, self.named, self.seen, self._probing = m.Faults([]), {}, Counter(), set()

    @property
    def truth(self):
        return self.simulator.rovers["r1"].truth()

    def hold(self, seconds, curvature=0.0, **motion):
        for tick in range(round(seconds / TICK)):
            now = self.now = round(self.now + TICK, 6)
            for actor in self._actors:
                actor.now = now
            self.simulator.advance(now)
            if tick % 5 == 0:
                bend = curvature(now) if callable(curvature) else curvature
                self._post(m.Permit(now + 1))
                self._post(m.Latched())
                self._post(m.Command(curvature=bend, source="operator", until=now + 1, **motion))
            self._actors[0].tick(now)
            while self._queue:
                message = self._queue.popleft()
                for handler in self._handlers[type(message)]:
                    handler(message)

    def poll(self, now):
        frames = [(now, *frame) for frame in self._wire.to_host]
        self._wire.to_host.clear()
        return frames

    def send(self, now, frames):
        return sum(not self._wire.from_host(*frame) for frame in frames)

    def _post(self, message):
        message.t = self.now if message.t < 0 else message.t
        self._queue.append(message)

    def _from_simulator(self, *frames):
        self._queue.extend(message for *_, message in self._inbox.read([frames]))

    def _on_faults(self, faults):
        self.seen["Suspicions"] += len(set(faults.suspected) - set(self.faults.suspected))
        self.faults = faults
        for fault in faults.active:
            self.named.setdefault(fault, self.now)

    def _on_mitigation(self, mitigation):
        kinds = {
            "Back-offs"
            if p.speed_factor < 0
            else "Clutch probes"
            if p.speed_factor > 1
            else "Steering probes"
            for p in mitigation.probes
        }
        self.seen.update(kinds - self._probing)
        self._probing = kinds


def one_drive(folder, model, seed, world):
    """Returns its counts and its minutes of each kind of driving, by the simulator's truth."""
    scale = 1.0 if model == "ardito" else 0.55
    ground = boulder_field(seed) if world == "boulders" else wild_ground(folder, seed, scale)
    run = BareRun(folder, model, ground, seed)
    limits = run.spec.limits

    def tally(seconds):
        truth = run.truth
        turning = max(map(abs, truth.wheel_speed)) > run.spec.resting_speed
        still = truth.speed < 0.1 * limits.speed
        spinning = still and abs(truth.yaw_rate) > limits.turn_rate / 2
        kinds = {
            "in all": True,
            "on soft soil": any(truth.sinkage),
            "with a wheel in the air": min(truth.load) == 0,
            "tilted over 15 degrees": math.hypot(truth.roll, truth.pitch) > math.radians(15),
            "turning on the spot": spinning,
            "stuck, with wheels turning": still and turning and not spinning,
        }
        run.seen.update({f"Minutes {kind}": seconds / 60 * now for kind, now in kinds.items()})

    roam(run, seed, DRIVE, tally)
    for fault, t in run.named.items():
        print(f"seed {seed}, at {t:.2f} s: {fault}", flush=True)
    return {"False faults": len(run.named), **run.seen}


def main(model="ardito", hours=10.0, first_seed=400_000, world="wild"):
    """An interrupt ends it early, with the table so far."""
    seen, seed = Counter(), int(first_seed)
    with scratch() as folder:
        try:
            while seen["Minutes in all"] < 60 * float(hours):
                seen.update(one_drive(folder, model, seed, world))
                print(f"seed {seed}: {seen['Minutes in all']:.0f} minutes", file=sys.stderr)
                seed += 1
        except KeyboardInterrupt:
            pass
    rows = [(name, f"{value:.0f}") for name, value in sorted(seen.items())]
    table((model, f"seeds {first_seed} to {seed - 1}"), rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
