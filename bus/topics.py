"""The topic table. A full topic is a scope and a name: `r1/pose`, or `r1/drive/health`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final, Literal

from grouser.bus import messages as m


@dataclass(frozen=True)
class Topic:
    """`keep` is what a reader that has fallen behind is given: the newest message, or all.
    A `shared` topic is carried to the other rovers of the fleet."""

    name: str
    type: type[m.Message]
    rate_hz: float | None
    keep: Literal["newest", "all"]
    scope: Literal["rover", "process"] = "rover"
    shared: bool = False


TOPICS: Final = (
    Topic("wheels", m.Wheels, 50, "newest"),
    Topic("imu", m.Imu, 50, "all"),
    Topic("fix", m.PoseFix, 5, "all"),
    Topic("range", m.BeaconRange, None, "all"),
    Topic("odometry", m.Odometry, 50, "newest"),
    Topic("pose", m.Pose, 25, "newest"),
    Topic("traction", m.Traction, 50, "newest"),
    Topic("traction_model", m.TractionModel, 1, "newest"),
    Topic("trim", m.Trim, 25, "newest"),
    Topic("teleop", m.Teleop, None, "newest"),
    Topic("autonomy", m.Autonomy, 25, "newest"),
    Topic("command", m.Command, 25, "newest"),
    Topic("wheel_command", m.WheelCommand, 50, "newest"),
    Topic("posture", m.Posture, 10, "newest"),
    Topic("drive_state", m.DriveState, 20, "newest"),
    Topic("faults", m.Faults, 2, "newest"),
    Topic("drive_faults", m.DriveFaults, 2, "newest"),
    Topic("latched", m.Latched, 10, "newest"),
    Topic("mitigation", m.Mitigation, 10, "newest"),
    Topic("can", m.CanTraffic, 50, "all"),
    Topic("progress", m.Progress, 5, "newest"),
    Topic("entrapment", m.Entrapment, 5, "newest"),
    Topic("rescue", m.Rescue, 10, "newest", shared=True),
    Topic("grip", m.Grip, 10, "newest"),
    Topic("claw", m.ClawState, 5, "newest"),
    Topic("payload", m.Payload, None, "newest"),
    Topic("scan", m.Scan, None, "newest"),
    Topic("plan", m.Plan, 1, "newest"),
    Topic("obstacles", m.Obstacles, 1, "newest"),
    Topic("errand", m.Errand, None, "newest"),
    Topic("hazards", m.Hazards, None, "newest"),
    Topic("order", m.Order, None, "all"),
    Topic("ack", m.Ack, None, "all"),
    Topic("goal", m.Goal, 5, "newest"),
    Topic("permit", m.Permit, 25, "newest"),
    Topic("links", m.Links, 1, "newest"),
    Topic("feed", m.FeedState, 10, "newest"),
    Topic("truth", m.Truth, 25, "newest"),
    Topic("health", m.Health, 20, "all", scope="process"),
    Topic("journal", m.Journal, 4, "all", scope="process"),
    Topic("port-traffic", m.PortTraffic, None, "all", scope="process"),
    Topic("status", m.Status, 5, "newest", scope="process"),
)

BY_TYPE: Final = {topic.type: topic for topic in TOPICS}
BY_NAME: Final = {topic.name: topic for topic in TOPICS}


def adopt(own: Iterable[Topic]) -> None:
    """Adds a mission's own topics to the look-ups, in place of any earlier mission's."""
    for name in BY_NAME.keys() - {topic.name for topic in TOPICS}:
        del BY_TYPE[BY_NAME.pop(name).type]
    for topic in own:
        BY_TYPE[topic.type] = BY_NAME[topic.name] = topic


def full_name(scope: str, kind: type[m.Message]) -> bytes:
    """The topic on which a rover or a process sends messages of this kind."""
    return f"{scope}/{BY_TYPE[kind].name}".encode()


def shared() -> tuple[type[m.Message], ...]:
    return tuple(kind for kind, topic in BY_TYPE.items() if topic.shared)


def lookup(name: str) -> Topic | None:
    """The table's row for a full topic, if it has one."""
    return BY_NAME.get(name.rpartition("/")[2])


def period(kind: type[m.Message]) -> float:
    """The seconds between messages on a topic that has a rate."""
    rate = BY_TYPE[kind].rate_hz
    assert rate is not None, f"{kind.__name__} is not periodic"
    return 1 / rate
