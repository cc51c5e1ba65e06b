"""A claw's actor on a simulated rover's bus, with another rover's ring to reach for."""

import msgspec
import numpy as np

from grouser.actors.claw.actor import Claw
from grouser.actors.host import Host
from grouser.bus.codec import Outbox
from grouser.bus.messages import CanTraffic, ClawState, Grip, Payload, Permit, Pose
from grouser.hardware.sim.simulator import Simulator
from grouser.hardware.transforms import to_map
from grouser.supervisor.mission.loading import load_mission
from tests.support.files import write_mission

DOCKED = 0.93
"""The distance between two AutoKrawlers' middles that puts the ring in the jaws."""


class Bench:
    """`r1` has the claw, at the origin. `r2` stands at `other`. Neither is powered."""

    def __init__(self, folder, other=(DOCKED, 0, 0)):
        rest = f'[[rover]]\nname = "r2"\nmodel = "autokrawler"\nstart = {list(other)}'
        self.mission = load_mission(write_mission(folder, [], model="autokrawler", rest=rest))
        mission = self.mission
        self.sim = Simulator(mission.world, mission.ground(), mission.placed(), 0, lambda *_: None)
        self.claw, self.wire = self.sim.rovers["r1"].claw, self.sim.rovers["r1"].electronics.wire
        self.states, self.relaying = [], True
        self.restart()

    def restart(self):
        self.host = Host(Claw, "claw", self.mission.rovers[0], send=self._hear, now=self.sim.now)
        self._outbox = Outbox("r1", lambda *frames: self.host.deliver(self.sim.now, [frames]))

    def pose(self, name):
        truth = self.sim.rovers[name].truth()
        return Pose(truth.x, truth.y, truth.z, truth.roll, truth.pitch, truth.yaw, 0, 0, 0)

    @property
    def ring(self):
        return to_map(self.pose("r2"), self.mission.rovers[1].rover.hitch.rings[0])

    def run(self, seconds, action, error=(0, 0, 0), **more):
        """Returns the jaws' state. `error` is that of the ring's place, as the claw is told it."""
        for _ in range(round(seconds * 25)):
            now = self.sim.now + 0.04
            self.sim.advance(now)
            frames = [(now, *frame) for frame in self.wire.to_host]
            self.wire.to_host.clear()
            grip = Grip(action, tuple(np.add(self.ring, error).tolist()), **more)
            for message in (CanTraffic(frames, [], ""), self.pose("r1"), grip, Permit(now + 0.25)):
                self._outbox.publish(message, now)
            self.host.step(now)
        return self.states[-1].jaws

    def _hear(self, topic, payload):
        if topic == b"r1/claw":
            self.states.append(msgspec.msgpack.decode(payload, type=ClawState))
        elif topic == b"r1/payload" and self.relaying:
            for frame in msgspec.msgpack.decode(payload, type=Payload).frames:
                self.wire.from_host(*frame)
