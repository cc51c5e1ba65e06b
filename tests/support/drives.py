"""Lockstep runs with a scripted operator and only the actors that diagnosis needs."""

import math

import msgspec
import numpy as np

from grouser.bus.messages import Faults, Mitigation, Teleop
from grouser.hardware.sim.faults import fault_modes
from grouser.hardware.terrain import generate
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.runners.lockstep import Lockstep
from tests.support.files import write_geotiff, write_mission

ACTORS = 'actors = ["drive", "mobility", "diagnostics", "arbiter"]\nsensors.depth.rate = 0\n'
ROUGH = '[world]\nterrain = "generated"\nsize = 24\n'


class Drive(Lockstep):
    """`named`, `suspected` and `probed` hold the first time of each such piece of news."""

    def __init__(self, folder, *, model="ardito", rover="", rest="", seed=0):
        path = write_mission(folder, [], model=model, rover=ACTORS + rover, rest=rest)
        self.mission = load_mission(path, seed=seed)
        super().__init__(self.mission, None)
        self.spec = self.mission.rovers[0].rover
        self.rover = self.simulator.rovers["r1"]
        self.faults = Faults([])
        self.named, self.suspected, self.probes = {}, {}, []
        self.listeners.append(self._hear)

    def _hear(self, topic, payload):
        if topic == b"r1/faults":
            self.faults = msgspec.msgpack.decode(payload, type=Faults)
            for fault in self.faults.active:
                self.named.setdefault(fault.component, self.now)
            for unit in self.faults.suspected:
                self.suspected.setdefault(unit, self.now)
        elif topic == b"r1/mitigation":
            probes = msgspec.msgpack.decode(payload, type=Mitigation).probes
            self.probes += [(self.now, probe) for probe in probes[:1]]

    @property
    def truth(self):
        return self.rover.truth()

    @property
    def activity(self):
        return self.supervisor.status.rovers[0].activity

    def hold(self, seconds, until=lambda: False, **motion):
        """Holds the stick. A `curvature` may be a function of the time."""
        end, curvature = self.now + seconds - 1e-6, motion.pop("curvature", 0.0)
        while self.now < end and not until():
            bend = curvature(self.now) if callable(curvature) else curvature
            self.send("r1", Teleop(curvature=bend, **motion))
            self.run_until(until, min(0.2, end - self.now + 1e-6))
        return self

    def break_part(self, component, mode=None, size=None):
        mode = mode or fault_modes(self.spec)[component][0]
        self.set_fault("r1", component, mode, active=True, size=size)
        return self.now


def weave(now):
    """A curvature that keeps the steering busy, as following a path does."""
    return 0.5 * math.sin(1.1 * now)


def wild_ground(folder, seed, scale=1.0):
    """A world of hills, rocks and soft patches. Some of the rocks cannot be climbed."""
    rng = np.random.default_rng([seed, 1])
    relief = rng.choice([0.0, 1.0, 1.0, 1.8, 2.5])
    terrain = write_geotiff(folder / "hills.tif", relief * generate(seed, 30).heights)
    lines = [f'[world]\nterrain = "{terrain}"\nfriction = {rng.uniform(0.5, 1.1):.2f}']
    for _ in range(rng.choice([15, 50, 90])):
        at = rng.uniform(-8, 8, 2).round(2)
        height = scale * rng.choice([0.05, 0.08, 0.12, 0.16, 0.22, 0.45])
        size = [*rng.uniform(0.15, 0.8, 2).round(2).tolist(), float(height)]
        if math.hypot(*at) > 1.8:
            heading = rng.integers(180)
            lines.append(f"[[world.rock]]\nat = {at.tolist()}\nsize = {size}\nheading = {heading}")
    for soil in ("ding", "dry_sand", "lunar") if rng.random() < 0.4 else ():
        at = rng.uniform(-5, 5, 2).round(2).tolist()
        lines.append(f'[[world.patch]]\nsoil = "{soil}"\nat = {at}\nsize = [6, 5]')
    return "\n".join(lines) + "\n"


def boulder_field(seed):
    """Level ground so crowded with tall rocks that wheels are often pinched between two."""
    rng = np.random.default_rng(seed)
    lines = [f"[world]\nfriction = {rng.uniform(0.5, 1.1):.2f}"]
    for _ in range(80):
        at, size = rng.uniform(-3.5, 3.5, 2).round(2), rng.uniform(0.15, 0.8, 2).round(2).tolist()
        size.append(float(rng.choice([0.16, 0.22, 0.22, 0.45])))
        if math.hypot(*at) > 1.6:
            heading = rng.integers(180)
            lines.append(f"[[world.rock]]\nat = {at.tolist()}\nsize = {size}\nheading = {heading}")
    return "\n".join(lines) + "\n"


def roam(run, seed, seconds, each_step=lambda seconds: None):
    """A careless operator, who runs into things, backs out, and turns for home near the edge."""
    rng, limits = np.random.default_rng([seed, 2]), run.spec.limits
    while run.now < seconds:
        before, roll = run.truth, rng.random()
        speed = limits.speed * rng.choice([1, 1, 1, 0.6, 0.25, -0.7])
        motion = {"speed": speed, "curvature": rng.uniform(-1, 1) ** 3 / limits.turning_radius}
        if math.hypot(before.x, before.y) > 7:
            bearing = (math.atan2(-before.y, -before.x) - before.yaw + math.pi) % math.tau - math.pi
            motion = {"speed": limits.speed, "curvature": bearing}
        elif roll < 0.15:
            motion = {"spin": rng.choice([-1, 1]) * math.radians(limits.spin_rate)}
        elif roll < 0.3:
            motion = {"speed": limits.fast_speed, "curvature": weave, "fast": True}
        elif roll < 0.34:
            motion = {}
        for attempt in range(2):
            plain = {k: v if callable(v) or k == "fast" else float(v) for k, v in motion.items()}
            for _ in range(rng.integers(8, 25)):
                run.hold(0.2, **plain)
                each_step(0.2)
            after = run.truth
            if (
                max(abs(after.x), abs(after.y)) > 13
                or math.cos(after.roll) * math.cos(after.pitch) < 0.3
            ):
                return  # over the edge, or on its side
            if attempt or after.speed > 0.1 * limits.speed or "speed" not in motion:
                break
            motion = {
                "speed": -math.copysign(limits.speed, motion["speed"]),
                "curvature": rng.uniform(-1, 1),
            }
