"""The `[can]` table of a rover's file."""

from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

from msgspec import Meta

from grouser.common.settings import NonNegative, Settings
from grouser.hardware.spec.can_layout import Layout
from grouser.hardware.spec.protocols import BOARDS, PROTOCOLS, Protocol
from grouser.hardware.spec.transports import SIMULATED

SHORTEST_WATCHDOG: Final = 0.05
"""Seconds. A shorter one would trip between setpoints."""

Node = Annotated[int, Meta(ge=0, le=255)]
Bit = Annotated[int, Meta(ge=0, le=7)]
_Endpoint = Annotated[int, Meta(ge=0, le=0xFFFF)]

if TYPE_CHECKING:
    _Protocol = str
    _Board = str
else:
    _Protocol, _Board = Literal[tuple(PROTOCOLS)], Literal[BOARDS]

SOURCES: Final = {
    "hall": ("wheel", "hall"),
    "wheel_encoder": ("wheel", "wheel_encoder"),
    "steering_encoder": ("steering", "steering_encoder"),
    "suspension": ("suspension", "suspension"),
    "imu": ("imu", "gyro_z"),
    "estop_button": ("panel", "estop_button"),
}
"""What a rover may do without, with the board and the signal that can each give it."""


class Endpoints(Settings, frozen=True):
    """From ODrive's `flat_endpoints.json`. The ids differ with the release and the board."""

    firmware: str
    hardware: str
    enable_watchdog: _Endpoint
    watchdog_timeout: _Endpoint


class Command(Settings, frozen=True):
    """A message of the DBC file, with values for some of its signals."""

    message: str
    values: dict[str, Any] = {}
    only: Literal["wheels", "steering"] | None = None


class Can(Settings, frozen=True):
    """`interface`, `channel` and `options` are passed to python-can."""

    protocol: _Protocol = "odrive"
    interface: str = SIMULATED
    channel: str = "can0"
    bitrate: Annotated[int, Meta(ge=10_000, le=1_000_000)] = 1_000_000
    options: dict[str, Any] = {}
    watchdog: Annotated[float, Meta(ge=SHORTEST_WATCHDOG, le=0.25)] = 0.25
    """The firmware's watchdog timeout, which must keep the safety chain's 0.3 s."""
    boards: tuple[_Board, ...] | None = None
    """Which of our boards are fitted. None leaves that to the protocol."""
    steering_zeroed: bool = False
    """Whether each steering controller's position 0 is straight ahead."""
    control_bits: tuple[Bit, Bit] = (0, 1)
    """Where a duty-cycle board's control frame has `drv` and `eim`, in its first byte."""
    pole_pairs: Annotated[int, Meta(ge=1, le=200)] | None = None
    brake_current: NonNegative = 0.0
    """What a VESC is set to brake with once it has timed out, in amperes."""
    endpoints: Endpoints | None = None
    dbc: str = ""
    signals: dict[str, Any] = {}
    node_step: Annotated[int, Meta(ge=0, le=2**28)] = 0
    """For a DBC file of one device: how far its identifiers move with each node."""
    reset: tuple[Command, ...] = ()
    arm: tuple[Command, ...] = ()
    layout: Layout | None = None
    """Made from the DBC file when the rover's is read, so that a recording needs neither."""

    @property
    def speaks(self) -> Protocol:
        return PROTOCOLS[self.protocol]

    def has_board(self, board: str) -> bool:
        return board in (self.speaks.boards if self.boards is None else self.boards)

    def gives(self, reading: str) -> bool:
        """Whether some device on the bus gives one of `SOURCES`."""
        board, signal = SOURCES[reading]
        return self.has_board(board) or signal in self.signals
