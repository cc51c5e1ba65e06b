"""Each of `drive`'s own links in the safety chain, with everything above it misbehaving."""

import pytest

from grouser.actors.drive.actor import Drive
from grouser.actors.host import Host
from grouser.bus.codec import Outbox
from grouser.bus.messages import Permit, WheelCommand
from grouser.hardware.canbus import boards
from grouser.hardware.canbus.port import CanPort
from grouser.hardware.sim.simulator import Simulator
from grouser.hardware.sim.wire import WireBus
from grouser.supervisor.mission.loading import load_mission
from tests.support.files import write_mission


class Bench:
    def __init__(self, folder):
        mission = load_mission(write_mission(folder))
        self.simulator = Simulator(
            mission.world, mission.ground(), mission.placed(), 0, lambda *_: None
        )
        self.electronics = self.simulator.rovers["r1"].electronics
        port = CanPort(lambda: WireBus(self.electronics.wire))
        self.host = Host(Drive, "drive", mission.rovers[0], send=lambda *_: None, now=0, port=port)
        self.outbox = Outbox("r1", lambda *frames: self.host.deliver(self.simulator.now, [frames]))
        self.run(2, permit, command)
        assert self.electronics.driven_at == self.simulator.now

    def run(self, seconds, *makers):
        """Returns how long into that the motors were still driven."""
        began = self.simulator.now
        for _ in range(round(100 * seconds)):
            now = self.simulator.now
            for make in makers:
                self.outbox.publish(make(now), now)
            self.host.step(now)
            self.simulator.advance(now + 0.01)
        return self.electronics.driven_at - began

    @property
    def holding(self):
        return all(motor.armed and not motor.driven for motor in self.electronics.wheel_motors)


def permit(now):
    return Permit(until=now + 1000)


def command(now, t=-1):
    return WheelCommand([3.0] * 6, [0.0] * 6, now + 1000, "running", t=t)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.mark.parametrize(
    "still_coming",
    [
        [permit],
        [command],
        [],
        [permit, lambda now: command(now, t=2.0)],
        [permit, lambda now: WheelCommand([3.0] * 6, [0.0] * 6, 2.1, "running")],
        [command, lambda now: Permit(until=now + 1, estop=True)],
    ],
    ids=[
        "no command",
        "no permit",
        "nothing",
        "an old command repeated",
        "an expired one",
        "estop",
    ],
)
def test_it_brakes_within_0_3_s_and_holds(bench, still_coming):
    assert bench.run(3, *still_coming) <= 0.3
    assert bench.holding


@pytest.mark.parametrize("quiet", [0x009, boards.WHEEL_ID + 3, boards.PANEL_ID])
def test_it_brakes_within_0_3_s_when_one_device_goes_quiet(bench, monkeypatch, quiet):
    wire = bench.electronics.wire
    passing = wire.from_devices
    monkeypatch.setattr(
        wire, "from_devices", lambda frames: passing(f for f in frames if f[0] != quiet)
    )
    assert bench.run(2, permit, command) <= 0.3
    assert bench.holding


def test_a_tap_of_the_button_is_latched_though_the_supervisor_never_saw_it(bench):
    bench.electronics.button_pressed = True
    assert bench.run(0.06, permit, command) <= 0.05
    bench.electronics.button_pressed = False
    assert bench.run(2, permit, command) <= 0
