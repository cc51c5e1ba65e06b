"""The MuJoCo model, generated from the world and from each rover's file."""

import math
from collections.abc import Sequence
from typing import Any, Final
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from grouser.common.vectors import EARTH_GRAVITY, Point
from grouser.hardware.sim.claw_model import add_towing_gear
from grouser.hardware.sim.mjcf import add, add_part, section
from grouser.hardware.spec.rover import Motor, Wheel
from grouser.hardware.terrain import Terrain
from grouser.hardware.world import Ground, Placed, Rock, World

TIMESTEP: Final = 0.005
LEAST_INERTIA: Final = 0.3
"""Of an unpowered wheel on soft soil, over its share of the mass times its radius squared. The
soil's torque is applied explicitly, and would make a lighter wheel ring from step to step."""
ROCK_FOOTING: Final = 0.5
"""How far a rock reaches below the ground, so that it leaves no gap on a slope."""

PART_MASS: Final = 0.005
"""Of a rotor, a load cell, a hub or a steering knuckle. It is taken out of its wheel's."""

TYRE_DAMPING: Final = 0.3
"""As a share of critical damping, for a tyre that gives."""

_GROUND_BIT, _ROCK_BIT, _ROVER_BIT, _ALL_BITS = 1, 2, 4, 0x7FFFFFFF

# With the default impedance, a spinning wheel chatters and ratchets the body along.
_WHEEL_CONTACT: Final = {"priority": 1, "solref": (0.02, 1), "solimp": (0, 0.95, 0.003)}
# And with the default, dry friction creeps.
_DRY: Final = {"solreffriction": (0.01, 1), "solimpfriction": (0.9999, 0.9999, 0.001)}
# A belly that rests on a point must not turn on it freely.
_BELLY: Final = {"condim": 4, "friction": (0.8, 0.03, 0.0001)}


def local_origin(ground: Ground, rovers: Sequence[Placed]) -> Point:
    """The map point at MuJoCo's origin, which keeps UTM-sized numbers out of the physics."""
    x, y, _ = rovers[0].start
    return x, y, ground.height(x, y)


def build_model(world: World, ground: Ground, rovers: Sequence[Placed]) -> Any:
    origin = local_origin(ground, rovers)
    root = Element("mujoco")
    add(root, "compiler", angle="radian")
    # At an impratio of 1, a rover parked on 15 degrees creeps 10 mm/s.
    solver = {"integrator": "implicitfast", "cone": "elliptic", "impratio": 100}
    add(root, "option", timestep=TIMESTEP, gravity=(0, 0, -world.gravity), **solver)
    add(add(root, "default"), "geom", friction=world.friction, contype=_GROUND_BIT, conaffinity=0)
    for name in ("asset", "worldbody", "tendon", "equality", "actuator", "sensor"):
        add(root, name)
    relief = _add_ground(root, ground.terrain, origin)
    for number, rock in enumerate(world.rocks):
        _add_rock(section(root, "worldbody"), f"rock/{number}", rock, ground, origin)
    for number, placed in enumerate(rovers):
        _RoverBuilder(root, placed, number, soft=bool(world.soft_soils)).build()
    model = mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))
    if relief is not None:
        model.hfield_data[:] = relief.ravel()
    return model


def _add_ground(root: Element, terrain: Terrain | None, origin: Point) -> Any:
    """Returns the height field's values, from 0 to 1, if there is one."""
    worldbody = section(root, "worldbody")
    if terrain is None:
        add(worldbody, "geom", name="ground", type="plane", size=(0, 0, 1))
        return None
    heights = terrain.heights
    unknown = np.isnan(heights)
    if unknown.any():  # physics needs something there: the nearest known height
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
        heights = heights[tuple(nearest)]
    low, span = heights.min(), max(float(np.ptp(heights)), 0.001)
    half = ((terrain.east - terrain.west) / 2, (terrain.north - terrain.south) / 2)
    rows, columns = heights.shape
    asset = section(root, "asset")
    add(asset, "hfield", name="ground", nrow=rows, ncol=columns, size=(*half, span, 1))
    centre = np.array((terrain.west + half[0], terrain.south + half[1], low)) - origin
    add(worldbody, "geom", name="ground", type="hfield", hfield="ground", pos=centre)
    # Something to land on, for a rover that is driven over the edge.
    add(worldbody, "geom", type="plane", size=(0, 0, 1), pos=(0, 0, centre[2] - 1))
    return (heights - low) / span


def _add_rock(worldbody: Element, name: str, rock: Rock, ground: Ground, origin: Point) -> None:
    length, width, height = rock.size
    half_height = (height + ROCK_FOOTING) / 2
    centre = np.array((*rock.at, ground.height(*rock.at) + height - half_height)) - origin
    size, euler = (length / 2, width / 2, half_height), (0, 0, math.radians(rock.heading))
    block = {"type": "box", "pos": centre, "size": size, "euler": euler}
    add(worldbody, "geom", name=name, contype=_ROCK_BIT, **block)


def _gears(motor: Motor) -> dict[str, Any]:
    return {"frictionloss": motor.friction, "damping": motor.damping, **_DRY}


class _RoverBuilder:
    """Names are `<rover>/<part>`. A rover collides with the world and with others, not itself."""

    def __init__(self, root: Element, placed: Placed, number: int, *, soft: bool) -> None:
        self._root = root
        self._name = placed.name
        self._rover = placed.rover
        self._soft = soft
        own_bit = _ROVER_BIT << number % 29
        self._collision = {"contype": own_bit, "conaffinity": _ALL_BITS ^ own_bit}

    def build(self) -> None:
        rover, name = self._rover, self._name
        body = add(section(self._root, "worldbody"), "body", name=name)
        add(body, "freejoint", name=name)
        self._hull(body)
        rovers = self._collision["conaffinity"] & ~(_GROUND_BIT | _ROCK_BIT)
        add_towing_gear(self._root, body, name, rover, self._collision | {"conaffinity": rovers})
        centre = rover.body.centre
        add(body, "site", name=f"{name}/imu", pos=centre)
        for kind in ("gyro", "velocimeter", "accelerometer"):
            self._sensor(kind, kind, site=f"{name}/imu")

        carriers: dict[str | None, tuple[Element, Point]] = {None: (body, (0, 0, 0))}
        geared: dict[int, str] = {}
        linkage = rover.linkage
        for link in linkage.links:
            parent, at = carriers[link.parent]
            part = add_part(parent, np.subtract(link.pivot, at), rover.chassis.link_mass, 0.15)
            carriers[link.name] = (part, link.pivot)
            joint, travel = f"{name}/{link.name}", math.radians(link.travel_deg)
            axis = link.sign * np.array(link.axis)
            add(part, "joint", name=joint, axis=axis, range=(-travel, travel), damping=0.5)
            if link.encoder in geared:  # the differential
                pair = {"joint1": joint, "joint2": geared[link.encoder]}
                add(section(self._root, "equality"), "joint", solimp=(0.99, 0.999, 0.001), **pair)
            else:
                geared[link.encoder] = joint
                self._sensor("jointpos", f"suspension/{link.encoder}", joint=joint)
                self._sensor("jointvel", f"suspension_rate/{link.encoder}", joint=joint)
        for wheel in rover.wheels:
            mount = linkage.mounts[wheel.place]
            parent, at = carriers[mount.link]
            self._wheel(parent, np.subtract(mount.hub, at), wheel)

    def _hull(self, body: Element) -> None:
        rover, name = self._rover, f"{self._name}/hull"
        half, cut, centre = np.array(rover.body.size) / 2, rover.body.chamfer, rover.body.centre
        inertia = rover.body_mass / 3 * (half @ half - half**2)
        add(body, "inertial", pos=centre, mass=rover.body_mass, diaginertia=inertia)
        shape: dict[str, Any] = {"type": "box", "size": half}
        if cut:
            x, y, z = half
            profile = ((x, z), (x, cut - z), (x - cut, -z))
            corners = [(i * u, j * y, v) for u, v in profile for i in (-1, 1) for j in (-1, 1)]
            add(section(self._root, "asset"), "mesh", name=name, vertex=corners)
            shape = {"type": "mesh", "mesh": name}
        add(body, "geom", name=name, pos=centre, **shape, **_BELLY, **self._collision)

    def _wheel(self, parent: Element, hub: Any, wheel: Wheel) -> None:
        """The motor's rotor and the wheel are coaxial, and the clutch is friction between them."""
        rover, place = self._rover, wheel.place
        mass, radius = rover.tyre.mass, rover.tyre.radius
        if rover.tyre.deflection:
            parent, hub, mass = add_part(parent, hub, PART_MASS), (0, 0, 0), mass - PART_MASS
            self._spring(parent, rover.tyre.deflection)
        if wheel.steering_node is not None:
            parent, hub, mass = add_part(parent, hub, PART_MASS), (0, 0, 0), mass - PART_MASS
            motor = rover.steering
            stop = math.radians(motor.travel + 3)
            hinge = {"range": (-stop, stop), **_gears(motor)}
            joint = self._motor(parent, f"steering/{place}", motor, (0, 0, 1), **hinge)
            self._sensor("jointpos", f"steering/{place}", joint=joint)

        if rover.sensors.load_cell:
            parent, hub, mass = add_part(parent, hub, PART_MASS), (0, 0, 0), mass - PART_MASS
            add(parent, "site", name=f"{self._name}/leg/{place}")
            self._sensor("force", f"load_cell/{place}", site=f"{self._name}/leg/{place}")

        drive, name = rover.wheel_motor, f"{self._name}/wheel/{place}"
        body = add(parent, "body", name=name, pos=hub)
        if wheel.node is None:
            least = LEAST_INERTIA * rover.mass / len(rover.wheels) * self._soft
            armature = max(least - 0.4 * mass, 0.0) * radius**2
            add(body, "joint", name=name, axis=(0, 1, 0), armature=armature)
        elif drive.clutch_torque is None:
            rotor = name = self._motor(body, f"rotor/{place}", drive, (0, 1, 0), **_gears(drive))
        else:
            mass -= PART_MASS
            shaft = add_part(parent, hub, PART_MASS)
            rotor = self._motor(shaft, f"rotor/{place}", drive, (0, 1, 0))
            add(body, "joint", name=name, axis=(0, 1, 0), **_gears(drive))
            clutch = {"name": f"{self._name}/clutch/{place}", "frictionloss": drive.clutch_torque}
            tendon = add(section(self._root, "tendon"), "fixed", **clutch, **_DRY)
            add(tendon, "joint", joint=rotor, coef=1)
            add(tendon, "joint", joint=name, coef=-1)
        if wheel.node is not None:
            self._sensor("jointvel", f"rotor/{place}", joint=rotor)
            self._sensor("actuatorfrc", f"torque/{place}", actuator=rotor)
        self._sensor("jointvel", f"wheel/{place}", joint=name)

        contact = _WHEEL_CONTACT | self._collision
        if self._soft:
            contact["conaffinity"] = self._collision["conaffinity"] ^ _GROUND_BIT
            self._tread(body, place)
        sphere = {"type": "sphere", "size": radius, "mass": max(mass, PART_MASS)}
        add(body, "geom", name=f"{self._name}/wheel/{place}", **sphere, **contact)

    def _spring(self, hub: Element, deflection: float) -> None:
        """A tyre's give. Under its share of the weight, the hub is where the file puts it."""
        share = self._rover.mass / len(self._rover.wheels)
        stiffness = share * EARTH_GRAVITY / deflection
        damping = 2 * TYRE_DAMPING * math.sqrt(stiffness * share)
        spring = {"stiffness": stiffness, "springref": -deflection, "damping": damping}
        add(hub, "joint", type="slide", axis=(0, 0, 1), **spring)

    def _tread(self, body: Element, place: str) -> None:
        """What meets the ground where there is soft soil. `soft_soil` sets its size and grip."""
        name, wheel = f"{self._name}/tread/{place}", f"{self._name}/wheel/{place}"
        contact = _WHEEL_CONTACT | {"contype": 0, "conaffinity": _GROUND_BIT}
        sphere = {"type": "sphere", "size": self._rover.tyre.radius, "mass": 0}
        add(body, "geom", name=name, **sphere, **contact)
        pair = {"geom1": "ground", "geom2": name, "data": "force torque pos", "reduce": "netforce"}
        self._sensor("contact", f"soil_force/{place}", **pair)
        self._sensor("framelinvel", f"hub_velocity/{place}", objtype="body", objname=wheel)
        self._sensor("frameangvel", f"hub_spin/{place}", objtype="body", objname=wheel)

    def _motor(self, body: Element, part: str, motor: Motor, axis: Point, **joint: Any) -> str:
        """A driven hinge, on the output side of its gears. `servos` sets the actuator's gains."""
        name = f"{self._name}/{part}"
        add(body, "joint", name=name, axis=axis, armature=motor.output_inertia, **joint)
        torque = motor.top_torque
        actuator = {"name": name, "joint": name, "forcerange": (-torque, torque)}
        add(section(self._root, "actuator"), "general", biastype="affine", **actuator)
        return name

    def _sensor(self, kind: str, name: str, **target: str) -> None:
        add(section(self._root, "sensor"), kind, name=f"{self._name}/{name}", **target)
