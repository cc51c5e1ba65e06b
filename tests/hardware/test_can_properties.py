"""What holds for every value that goes into a CAN frame, and every frame that comes back."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grouser.actors.base import Briefing
from grouser.actors.drive.actor import Drive
from grouser.actors.host import Host
from grouser.bus import topics
from grouser.bus.codec import Inbox
from grouser.configs import bundled
from grouser.hardware.canbus.port import CanPort
from grouser.hardware.motors.marsokhod import frames
from grouser.hardware.motors.odrive import frames as odrive
from grouser.hardware.motors.vesc import frames as vesc
from grouser.hardware.rover import load_rover
from grouser.hardware.sim.simulator import Simulator
from grouser.hardware.sim.wire import WireBus
from grouser.hardware.spec.can_layout import Field
from grouser.hardware.world import Ground, Placed, World
from tests.support.controllers import write_rover

BRISK = settings(max_examples=40)
WORD = st.integers(0, frames.WRAP - 1)
NOT_NUMBERS = [b"\xff" * 8, b"\0\0\x80\x7f" * 2, b"\xff\xff\x7f\x7f" * 2]


@BRISK
@given(st.integers(0, 63), st.floats(-(2.0**100), 2.0**100, width=32))
def test_an_odrive_setpoint_reaches_its_own_node_unchanged(node, value):
    identifier, data = odrive.set_velocity(node, value)
    assert identifier < 2**11
    assert odrive.split_id(identifier) == (node, odrive.Command.SET_INPUT_VEL)
    assert odrive.INPUT.unpack(data) == (value,)


@BRISK
@given(st.integers(0, 253), st.binary(min_size=1, max_size=400), st.integers(0, 99))
def test_a_vesc_buffer_comes_whole_or_not_at_all(node, content, lost):
    def received(sent):
        buffer = vesc.Buffer()
        taken = [buffer.take(vesc.split_id(identifier)[1], data) for identifier, data in sent]
        return [each for each in taken if each is not None]

    sent = vesc.buffer_frames(node, vesc.HOST, 0, content)
    assert all(vesc.node_of(identifier) == node and len(data) <= 8 for identifier, data in sent)
    assert received(sent) == [content]
    del sent[lost % len(sent)]
    assert received(sent) == []


@BRISK
@given(st.integers(2, 64), st.integers(0, 62), st.booleans(), st.booleans(), st.data())
def test_a_dbc_signal_keeps_to_its_bits_and_saturates(bits, shift, big_endian, signed, data):
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
    place = {"size": 8, "shift": min(shift, 64 - bits), "bits": bits, "big_endian": big_endian}
    field = Field(identifier=1, **place, signed=signed, gain=0.25, offset=-3, low=low, high=high)
    value = data.draw(st.floats(low / 4 - 3, high / 4 - 3) | st.floats(allow_nan=False))
    word = field.word(value)
    assert (field.mask.bit_count(), word & ~field.mask) == (bits, 0)
    among_others = (word | ~field.mask & 2**64 - 1).to_bytes(8, "little")
    nearest = min(max(value, low / 4 - 3), high / 4 - 3)
    assert field.value(among_others) == pytest.approx(nearest, abs=0.126, rel=1e-12)


@BRISK
@given(st.integers(0, frames.MOTORS - 1), st.floats(allow_nan=False), st.permutations(range(8)))
def test_marsokhods_duty_keeps_its_sign_and_never_passes_the_top(board, duty, bits):
    identifier, data = frames.control(board, duty, (bits[0], bits[1]))
    flags, pwm = frames.CONTROL.unpack(data)
    assert frames.split(identifier) == (board, frames.Kind.CONTROL)
    assert bool(flags >> bits[0] & 1) == (duty < 0)
    assert abs(pwm - min(abs(duty), 1) * frames.PWM_TOP) <= 0.5


@BRISK
@given(st.builds(frames.Measurements, *[st.integers(0, 1023)] * 6, st.booleans(), st.booleans()))
def test_marsokhods_measurements_come_back(measurements):
    assert frames.Measurements.unpack(measurements.pack()) == measurements


@BRISK
@given(WORD, st.integers(0, 30_000), st.integers(0, 30_000), st.booleans())
def test_marsokhods_pulses_are_counted_through_a_wrap_and_a_reversal(start, out, back, backwards):
    before = frames.Report(0, start, 0, backwards, 0)
    turn, end = (start + out) % frames.WRAP, (start + out + back) % frames.WRAP
    for reversed_, pulses in ((True, out - back), (False, out + back)):
        after = frames.Report(0, end, turn, backwards != reversed_, 0)
        expected = (-pulses if backwards else pulses) * frames.RADIANS_PER_PULSE
        assert after.turned_since(before) == pytest.approx(expected)


class Playback:
    """A CAN port that gives what it is handed."""

    fault = ""

    def __init__(self):
        self.frames = []

    def poll(self, now):
        return [(now, identifier, data) for identifier, data in self.frames]

    def send(self, now, frames):
        return len(frames)


def drive_of(rover, port, send):
    briefing = Briefing("r1", rover, (0, 0, 0, 0), (), (0.25, 0.2), False)
    return Host(Drive, "drive", briefing, send=send, now=0.0, port=port)


@pytest.fixture(
    scope="module", params=["ardito", "kapvik", "marsokhod", "odrive_0.6", "vesc", "dbc"]
)
def traffic(request, tmp_path_factory):
    """Gives a rover, and what its simulated electronics say in each tick as `drive` starts."""
    name, world = request.param, World()
    own = bundled("rovers").get(name) or write_rover(tmp_path_factory.mktemp("own"), name)
    rover = load_rover(own)
    placed = [Placed("r1", rover, (0, 0, 0))]
    simulator = Simulator(world, Ground(world, 0), placed, 0, lambda *_: None)
    port, ticks = CanPort(lambda: WireBus(simulator.rovers["r1"].electronics.wire)), []
    poll = port.poll
    port.poll = lambda now: ticks.append(poll(now)) or ticks[-1]
    host = drive_of(rover, port, lambda *_: None)
    for tick in range(1, 26):
        simulator.advance(tick * 0.02)
        host.tick(tick * 0.02)
    return lambda: (rover, [[frame[1:] for frame in tick] for tick in ticks])


@settings(max_examples=15)
@given(data=st.data())
def test_whatever_a_frame_holds_drive_lives_and_publishes_only_numbers(traffic, data):
    rover, ticks = traffic()
    known = st.sampled_from(sorted({identifier for tick in ticks for identifier, _ in tick}))
    content = st.binary(max_size=8) | st.binary(min_size=8, max_size=8)
    odd = st.tuples(known | st.integers(0, 2**29 - 1), content | st.sampled_from(NOT_NUMBERS))
    noise = data.draw(st.lists(odd, min_size=5, max_size=20))
    port, sent, inbox = Playback(), [], Inbox()
    host = drive_of(rover, port, lambda *pair: sent.append(pair))
    for number, tick in enumerate(ticks, 1):
        sizes = {identifier: len(payload) for identifier, payload in tick}
        fitted = [(i, payload[: sizes.get(i)]) for i, payload in noise[number % 2 :: 2]]
        port.frames = tick + (noise + fitted if number > 15 else [])
        host.tick(number * 0.02)
    for kind in Drive.outputs:
        inbox.expect("r1", kind, len(rover.wheels))
    kinds = {topics.BY_TYPE[type(message)].name for _, _, message in inbox.read(sent)}
    assert ("wheels" in kinds, inbox.malformed) == (True, 0)
