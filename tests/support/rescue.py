"""Fleets of AutoKrawlers in lockstep, watched by the simulator's truth."""

import math
from collections import defaultdict
from pathlib import Path

import msgspec

from grouser.bus.messages import Order, Rescue
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.lockstep import Lockstep

CLOSE = 4
"""In reaches: a rover that drives at a casualty from this near is at work on it."""


def rock(at, size=(0.3, 1.2, 0.14), heading=0, seen="never"):
    return f'[[world.rock]]\nat = {[*at]}\nsize = {[*size]}\nheading = {heading}\nseen = "{seen}"\n'


def rover(name, start, waypoints=(), more=""):
    route = [list(waypoint) for waypoint in waypoints]
    head = f'[[rover]]\nname = "{name}"\nmodel = "autokrawler"\n'
    return f"{head}start = {[*start]}\nwaypoints = {route}\n{more}\n"


def write_fleet(folder, *parts):
    path = Path(folder) / "fleet.toml"
    path.write_text("\n".join(parts))
    return path


class Fleet(Lockstep):
    """`story` is each rover's phases, with their times. `doubled` are the times at which two
    rovers both said that they were working on one casualty; `at_work_on` asks the simulator."""

    def __init__(self, path, settings=(), seed=None, folder=None):
        self.mission = load_mission(path, settings, seed=seed)
        super().__init__(self.mission, folder)
        self.words, self.story, self.doubled = {}, defaultdict(list), []
        self._topics = {f"{b.name}/rescue".encode(): b.name for b in self.mission.rovers}
        self.listeners.append(self._hear)

    def phase(self, name):
        return self.words[name].phase if name in self.words else "idle"

    def phases(self, name):
        return [phase for _, phase in self.story[name]]

    def reach(self, name, phase, within=90):
        assert self.run_until(lambda: self.phase(name) == phase, within), dict(self.story)
        return self

    def wait(self, seconds):
        self.run_until(lambda: False, seconds)

    def truth(self, name):
        return self.simulator.rovers[name].truth()

    def apart(self, name, place):
        truth = self.truth(name)
        return math.dist((truth.x, truth.y), place)

    def driven(self, name):
        return any(motor.driven for motor in self.simulator.rovers[name].electronics.wheel_motors)

    def at_work_on(self, casualty):
        """The rovers whose claw has its ring, or that are driving at it from close by."""
        stuck, found = self.truth(casualty), []
        for briefing in self.mission.rovers:
            name, body = briefing.name, self.simulator.data.joint(briefing.name)
            if name != casualty:
                truth, held = self.truth(name), self.simulator.rovers[name].claw.held
                way = complex(stuck.x - truth.x, stuck.y - truth.y)
                closing = (complex(*body.qvel[:2]) * abs(way) / way).real
                near = abs(way) < CLOSE * briefing.rover.reach
                if (held and held.rover == casualty) or (
                    near and closing > 0.02 and self.driven(name)
                ):
                    found.append(name)
        return found

    def activity(self, name):
        return next(each.activity for each in self.supervisor.status.rovers if each.name == name)

    def order(self, name, action, goal=None):
        self.send(name, Order(f"{action} at {self.now}", action, goal=goal))

    @property
    def succeeded(self):
        checks = [each.waypoints for each in self.supervisor.rovers.values()]
        return all(verdict.reached for check in checks for verdict in check.verdicts)

    def _hear(self, topic, payload):
        if name := self._topics.get(topic):
            word = msgspec.msgpack.decode(payload, type=Rescue)
            if word.phase != self.phase(name):
                self.story[name].append((self.now, word.phase))
            self.words[name] = word
            if _working(word):
                alive = [w for w in self.words.values() if self.now - w.t < 0.5]
                if sum(_working(w) and w.partner == word.partner for w in alive) > 1:
                    self.doubled.append(self.now)


def _working(word):
    """A helper has a partner and no call of its own. While it offers, it only waits."""
    return bool(word.partner) and word.call is None and word.phase != "offering"
