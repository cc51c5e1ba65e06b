"""Emulated motor controllers and their world, served by socketcand on loopback.

As a program it takes a simulated mission, prints its port, and when its input closes, the true x.
"""

import select
import sys
from pathlib import Path

from grouser.bus.clock import RunClock
from grouser.hardware.sim.simulator import Simulator
from grouser.hardware.sim.socketcand import SocketcandServer
from grouser.supervisor.mission.loading import load_mission

STEP = 0.01


class OutsideBus:
    """Of the rover `r1`. `send` is given what the simulator publishes."""

    def __init__(self, mission, send=lambda *_: None):
        self.simulator = Simulator(mission.world, mission.ground(), mission.placed(), 0, send)
        self.simulator.advance(0.0)
        self.wire = self.simulator.rovers["r1"].electronics.wire
        self.server = SocketcandServer({"can0": self.wire})

    def serve(self, over, pace=1.0):
        simulator, clock = self.simulator, RunClock()
        while not over():
            due = simulator.now + STEP
            self.server.receive(simulator.now, max(0.0, due / pace - clock.now()))
            if clock.now() >= due / pace:
                simulator.advance(due)
                self.transmit()
        self.server.close()

    def transmit(self):
        self.server.transmit(self.simulator.now)


def flags_for(port):
    """Those of `grouser run` that put r1 on this bus."""
    options = f'{{ host = "127.0.0.1", port = {port} }}'
    return [
        "--set",
        "rover.r1.can.interface=socketcand",
        "--set",
        f"rover.r1.can.options={options}",
    ]


if __name__ == "__main__":
    bus = OutsideBus(load_mission(Path(sys.argv[1]), ["rover.r1.sensors.depth.rate=0"]))
    print(bus.server.address[1], flush=True)
    bus.serve(lambda: select.select([sys.stdin], [], [], 0)[0])
    print(bus.simulator.rovers["r1"].truth().x)
