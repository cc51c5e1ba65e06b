import socket
import threading
from contextlib import closing

import can
import pytest

from grouser.hardware.canbus import adapter
from grouser.hardware.canbus.frame import ERROR, EXTENDED
from grouser.hardware.canbus.port import MAX_READS, CanPort
from grouser.hardware.sim.socketcand import SocketcandServer
from grouser.hardware.sim.wire import TX_QUEUE, Wire, WireBus
from grouser.hardware.spec.can import Can
from tests.support.live import wait_until

FRAME = (0x123, b"\x01\x02")


class Bench:
    """A port on a wire, with a device that speaks every tick."""

    def __init__(self):
        self.delivered = []
        self.wire = Wire(lambda *frame: self.delivered.append(frame))
        self.port = CanPort(lambda: WireBus(self.wire))
        self.now = 0.0
        self.tick()

    def tick(self, times=1):
        for _ in range(times):
            self.now += 0.02
            self.wire.from_devices([FRAME])
            frames = self.port.poll(self.now)
        return frames


def test_a_full_queue_raises_a_fault_and_its_old_setpoints_are_never_delivered():
    bench = Bench()
    bench.wire.begin_fault("full_queue")
    old = [(0x0D, b"old")] * (TX_QUEUE + 50)
    assert bench.port.send(bench.now, old) == TX_QUEUE
    bench.tick()
    assert bench.port.fault == "full_queue"
    for _ in range(30):
        bench.port.send(bench.now, [(0x0D, b"brake")] * 10)
        bench.tick()
    bench.wire.end_fault("full_queue")
    assert (0x0D, b"old") not in bench.delivered
    bench.tick(30)
    assert bench.port.fault == ""
    assert bench.port.send(bench.now, [FRAME]) == 1


def test_bus_off_is_named_and_recovered_from_by_reopening():
    bench = Bench()
    bench.wire.begin_fault("bus_off")
    for _ in range(100):
        bench.tick()
        assert bench.port.fault == "bus_off"
    bench.wire.end_fault("bus_off")
    assert bench.tick(50)[-1][1:] == FRAME
    assert bench.port.fault == ""


def test_a_flood_of_error_frames_starves_no_real_one_and_fills_no_recording():
    bench = Bench()
    bench.wire.from_devices([(ERROR | 8, bytes(8))] * 1000)
    frames = bench.tick()
    assert frames[-1][1:] == FRAME
    assert len(frames) < 10
    assert bench.port.fault == "error_frames"


def test_a_poll_ends_even_if_the_frames_never_do():
    class Babbling:
        def recv(self, timeout=None):
            return can.Message(arbitration_id=1, is_extended_id=False)

    assert len(CanPort(lambda: adapter.Adapter(Babbling())).poll(0)) == MAX_READS


def test_an_adapter_that_is_unplugged_is_a_fault_until_it_is_back():
    class Unplugged:
        def shutdown(self):
            raise OSError("gone")

        def recv(self, timeout=None):
            raise can.CanOperationError("gone")

    wire = Wire(print)
    buses = [adapter.Adapter(Unplugged()), None, None, WireBus(wire)]
    port = CanPort(lambda: buses.pop(0))
    faults = []
    for now in (0, 0.3, 0.6, 0.9):
        wire.from_devices([FRAME])
        port.poll(now)
        faults.append(port.fault)
    assert faults == ["", "no_adapter", "no_adapter", ""]


@pytest.fixture
def connect():
    """Opens python-can's stock socketcand client, as `drive` does."""
    before = socket.getdefaulttimeout()

    def open_port(address):
        options = {"host": address[0], "port": address[1]}
        return closing(
            CanPort(
                adapter.BackgroundOpener(Can(interface="socketcand", channel="r1", options=options))
            )
        )

    yield open_port
    socket.setdefaulttimeout(before)


def test_the_stock_client_works_with_our_server_and_cannot_block_when_that_stalls(connect):
    heard = [FRAME, (0x7FF, b""), (EXTENDED | 0x123, b"\3"), (EXTENDED | 0x1FFFFFFF, b"")]
    said, delivered = [(0x18, b""), (0x0D, bytes(range(8))), (EXTENDED | 0x0D, b"\1")], []
    wire = Wire(lambda *frame: delivered.append(frame))
    with closing(SocketcandServer({"r1": wire})) as server, connect(server.address) as port:
        assert server.address[0] == "127.0.0.1"
        clock = iter(range(10**9))

        def exchange():
            now = next(clock) / 1000
            server.receive(now, 0)
            wire.from_devices(heard)
            server.transmit(now)
            return port.poll(0)

        assert [frame[1:] for frame in wait_until(exchange, "frames")[:4]] == heard
        assert port.send(0, said) == 3
        wait_until(lambda: exchange() and len(delivered) == 3, "our frames")
        assert delivered == said

        def send_until_refused():
            while port.send(0, [(0x0D, bytes(8))] * 1000) == 1000:
                pass

        sender = threading.Thread(target=send_until_refused, daemon=True)
        sender.start()
        sender.join(60)
        assert not sender.is_alive()
        port.poll(0)
        assert port.fault == "full_queue"


@pytest.mark.parametrize(
    "request_", [b"< send zz 1 1 >", b"\xff\xfe>", b"< send 1 1 fff >", b"x" * 70_000], ids=range(4)
)
def test_a_client_that_talks_nonsense_is_dropped_and_the_server_goes_on(request_):
    with (
        closing(SocketcandServer({"r1": Wire(print)})) as server,
        socket.create_connection(server.address) as client,
    ):
        client.setblocking(False)
        client.sendall(b"< open r1 >" + request_)

        def dropped():
            server.receive(0, 0)
            try:
                return client.recv(100) == b""
            except BlockingIOError:
                return False
            except ConnectionResetError:
                return True

        assert wait_until(dropped, "the server to hang up")
