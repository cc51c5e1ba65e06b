"""A lockstep run with handles on it."""

import itertools
from collections import defaultdict

import msgspec

from grouser.bus import topics
from grouser.bus.messages import Order, Teleop
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.lockstep import Lockstep
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.logs import LogReader

AT_REST = 0.01
"""m/s"""


class Rig(Lockstep):
    def __init__(self, path, out, settings=(), seed=None):
        self.mission = load_mission(path, settings, seed=seed)
        self.folder = RunFolder.create(out, "rig")
        super().__init__(self.mission, self.folder)
        self._heard = defaultdict(list)
        self._ids = itertools.count()
        self.listeners.append(lambda topic, payload: self._heard[topic.decode()].append(payload))
        self.rover = self.simulator.rovers["r1"]
        self.electronics = self.rover.electronics

    def all(self, name):
        """Every message so far on one of r1's topics."""
        kind = topics.lookup(name).type
        return [msgspec.msgpack.decode(payload, type=kind) for payload in self._heard[f"r1/{name}"]]

    def last(self, name):
        heard = self._heard[f"r1/{name}"]
        return msgspec.msgpack.decode(heard[-1], type=topics.lookup(name).type) if heard else None

    @property
    def truth(self):
        return self.rover.truth()

    @property
    def driven(self):
        """Whether any simulated wheel motor is powered and has a speed to keep."""
        return any(motor.driven for motor in self.electronics.wheel_motors)

    @property
    def activity(self):
        return self.supervisor.status.rovers[0].activity

    def restarts(self, address):
        return self.supervisor.monitors[address].restart_count

    def events(self, name):
        return [entry for entry in LogReader(self.folder.log).entries() if entry["event"] == name]

    def wait(self, seconds):
        self.run_until(lambda: False, seconds)

    def cruise(self, speed=0.49):
        assert self.run_until(lambda: self.truth.speed > speed, 15), self.activity
        return self

    def order(self, action, goal=None):
        self.send("r1", Order(f"order{next(self._ids)}", action, goal))
        self.step()
        return self.last("ack")

    def hold_stick(self, seconds, **motion):
        """Gives teleop input 20 times a second, and returns the time of the last."""
        for _ in range(round(seconds * 20)):
            last = self.now
            self.send("r1", Teleop(**motion))
            self.wait(0.05)
        return last

    def time_to_stop(self, since=None):
        """Seconds until the motors are no longer driven, and from then until the rover rests."""
        since = self.now if since is None else since
        assert self.run_until(lambda: not self.driven, 5), "the motors were never cut"
        cut_at = self.electronics.driven_at
        assert self.run_until(lambda: self.truth.speed < AT_REST, 5), "the rover never stopped"
        return cut_at - since, self.now - cut_at

    def finish(self):
        """Runs to the end, and returns r1's verdicts."""
        self.run()
        return self.supervisor.rovers["r1"].waypoints.verdicts
