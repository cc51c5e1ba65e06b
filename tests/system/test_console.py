"""The console in a real browser. What the rover did is judged by the simulator's truth."""

import http.client
import json
import math
import os
import re
import shutil
import signal
import socket
import tempfile
import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from grouser.bus.link.keys import Holder, Keys
from grouser.supervisor.runs.folder import RunFolder
from tests.support import rescue
from tests.support.console import ADDRESS, button, chromium, panel, serving, tab
from tests.support.files import write_mission
from tests.support.live import LiveRun, is_alive, wait_until

DEADLINE = 0.5
"""The safety chain's, for an operator's input."""

LEAN = """
planner.avoid = false
sensors.depth.rate = 0
"""
HOSTILE = "<img src=x onerror=alert(1)>"

GAMEPAD = """
window.pad = null;
window.plug = (held, ahead) => {
  const buttons = Array.from({length: 16}, (_, k) => ({pressed: held.includes(k)}));
  pad = {connected: true, mapping: "standard", buttons, axes: [0, -ahead, 0, 0]};
};
navigator.getGamepads = () => [pad];
"""
BUMPER, B = 4, 1


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, private = tmp_path_factory.mktemp("console"), tempfile.mkdtemp(prefix="gt", dir="/tmp")
    places = {"GROUSER_RUNTIME_DIR": f"{private}/runtime", "XDG_STATE_HOME": f"{private}/state"}
    mission = write_mission(folder, [], rover=LEAN, name=HOSTILE)
    topics = [f"r1/{name}".encode() for name in ("truth", "teleop", "permit", "goal")]
    live = LiveRun(mission, folder / "run", "--console", topics=topics, env=os.environ | places)
    with live:
        live.address = ADDRESS.search(live.terminal.read_text())[0]
        [live.console] = [p for p in live.survivors() if "console.process" in " ".join(p.cmdline())]
        yield live
        live.process.terminate()
        assert live.finish() == 0
        assert not is_alive(live.console)
    shutil.rmtree(private)


@pytest.fixture
def page(browser, run):
    with tab(browser, run.address, GAMEPAD) as page:
        yield page


def take(page):
    button(page, "Take the controls").click()
    expect(page.get_by_text("You hold r1.")).to_be_visible()


def hold_keys(page, *keys):
    for key in keys:
        page.keyboard.up(key)
        page.keyboard.down(key)


def get_going(run):
    began = run.clock()

    def driven():
        truth = run.truth
        return truth["driven_at"] > max(began, truth["t"] - 0.05) and truth["speed"] > 0.15

    run.until(driven, "the rover to move")


def in_page(page, run, script):
    """Runs a script, and returns the moment on the run's clock at which it began."""
    wall = page.evaluate(f"() => {{ const began = Date.now(); {script}; return began / 1000; }}")
    return run.clock() - (time.time() - wall)


def time_to_cut(run, since):
    def cuts():
        truths = list(run.heard["r1/truth"])
        return [t["driven_at"] for t in truths if t["t"] - 0.3 > max(t["driven_at"], since)]

    return run.until(cuts, "the motors to stop")[0] - since


def stays_still(run, seconds=0.6):
    began = run.clock()
    run.until(lambda: run.truth["t"] > began + seconds, "time to pass")
    return run.truth["driven_at"] < began


def test_dragging_on_the_map_sets_a_goal_and_the_rover_sets_off(page, run):
    run.until(run.at_rest, "rest")
    button(page, "Set a goal").click()
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + 0.8 * box["width"], box["y"] + 0.5 * box["height"]
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 40, y - 40)
    expect(page.locator("#legend")).to_contain_text("heading 45°")
    said = page.locator("#legend").inner_text().replace("\N{MINUS SIGN}", "-")
    page.mouse.up()
    goal = run.until(lambda: run.last("r1/goal").get("at"), "the goal")
    shown = map(float, re.findall(r"-?\d+\.\d+", said))
    assert goal == pytest.approx([*shown, math.radians(45)], abs=0.01)
    start = run.truth
    assert goal[0] > start["x"] + 1, "to the right is east"
    expect(page.locator("#why")).to_have_text("Beacon warning before autonomous motion")

    def gained():
        return math.dist((start["x"], start["y"]), goal[:2]) - math.dist(
            (run.truth["x"], run.truth["y"]), goal[:2]
        )

    run.until(lambda: gained() > 0.1, "the rover to near its goal")
    take(page)
    run.until(run.at_rest, "taking the controls to stop it")


def test_it_drives_only_while_the_dead_man_key_is_held(page, run):
    take(page)
    run.until(run.at_rest, "rest")
    hold_keys(page, "KeyW")
    assert stays_still(run)
    expect(page.locator("#why")).to_have_text("The operator has the controls, and gives no input")
    hold_keys(page, "Shift")
    get_going(run)
    assert run.last("r1/teleop")["speed"] > 0
    page.keyboard.up("Shift")
    assert time_to_cut(run, run.clock()) <= DEADLINE


def test_losing_the_focus_or_freezing_or_closing_stops_it(page, run):
    take(page)
    hold_keys(page, "Shift", "KeyS")
    get_going(run)
    blur = "document.body.appendChild(document.createElement('iframe')).contentWindow.focus()"
    assert time_to_cut(run, in_page(page, run, blur)) <= DEADLINE
    page.evaluate("document.querySelector('iframe').remove(); window.focus()")
    assert stays_still(run), "keys that were down when the focus went do not count"

    hold_keys(page, "Shift", "KeyW")
    get_going(run)
    assert time_to_cut(run, in_page(page, run, "while (Date.now() < began + 1200);")) <= DEADLINE
    assert stays_still(run), "nor do those that were down while it was out of date"

    hold_keys(page, "Shift", "KeyW")
    get_going(run)
    page.close()
    assert time_to_cut(run, run.clock()) <= DEADLINE
    assert run.last("r1/permit")["manual"], "autonomy does not take it back"


def test_hiding_the_stick_or_opening_a_list_lets_go(page, run):
    take(page)
    box = page.locator(".stick").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 4)
    page.mouse.down()
    get_going(run)
    other_tab = "document.querySelector('#tabs button:last-child').click()"
    assert time_to_cut(run, in_page(page, run, other_tab)) <= DEADLINE
    page.mouse.up()

    hold_keys(page, "Shift", "KeyS")
    get_going(run)
    a_list = "document.querySelector('#pane select').focus()"
    assert time_to_cut(run, in_page(page, run, a_list)) <= DEADLINE


def test_unplugging_the_gamepad_stops_it(page, run):
    take(page)
    run.until(run.at_rest, "rest")
    page.evaluate("plug([], 1)")
    expect(page.get_by_text("Gamepad: hold LB")).to_be_visible()
    assert stays_still(run)
    page.evaluate(f"plug([{BUMPER}], 1)")
    get_going(run)
    assert time_to_cut(run, in_page(page, run, "pad = null")) <= DEADLINE
    page.evaluate(f"plug([{BUMPER}], 1)")
    assert stays_still(run), "a bumper that is down as it is plugged in does not count"
    page.evaluate(f"plug([{B}], 0)")
    button(page, "Reset the stop").click()
    run.until(lambda: not run.last("r1/permit")["estop"], "the reset")


def test_one_operator_holds_it_and_anyone_can_stop_it(browser, page, run):
    take(page)
    with tab(browser, run.address) as other:
        expect(other.get_by_text("Another operator holds r1.")).to_be_visible()
        expect(button(other, "Take the controls")).to_be_disabled()
        page.locator(".stick").hover(position={"x": 64, "y": 8})
        page.mouse.down()
        get_going(run)
        other.locator("#estop").click()
        expect(page.locator("#why")).to_contain_text("Emergency stop")
        run.until(run.at_rest, "the stop")
        expect(button(other, "Reset the stop")).to_be_disabled()
        button(page, "Reset the stop").dispatch_event("click")
        run.until(lambda: not run.last("r1/permit")["estop"], "the reset")
        assert stays_still(run), "the stick must be pressed anew"
        page.close()
        take(other)
        other.keyboard.press("Space")
        button(other, "Reset the stop").click()
        run.until(lambda: not run.last("r1/permit")["estop"], "the reset")


def test_an_injected_fault_is_found_and_a_killed_actor_comes_back(page, run):
    take(page)
    page.get_by_role("tab", name="Simulation").click()
    page.get_by_label("Component").select_option("wheel.rear_left.hall")
    button(page, "Inject").click()
    hold_keys(page, "Shift", "KeyW")
    expect(panel(page, "Faults")).to_contain_text(re.compile("wheel.rear_left.hall.*mitigation"))
    page.keyboard.up("Shift")
    before = run.actors()["traction"]["restarts"]
    page.get_by_label("Actor", exact=True).select_option("traction")
    button(page, "Kill").click()
    run.until(lambda: run.actors()["traction"]["restarts"] > before, "the restart")
    expect(panel(page, "Actors")).to_contain_text("traction: killed by SIGKILL")


def test_text_stays_text_and_topics_plot_and_silence_shows(page, run):
    with (run.folder / "log.jsonl").open("a") as log:
        print(json.dumps({"t": 1, "level": "error", "rover": HOSTILE, "event": HOSTILE}), file=log)
    page.get_by_role("tab", name="Log").click()
    expect(page.get_by_role("cell", name=HOSTILE)).to_have_count(2)
    expect(page.locator(".mission")).to_have_text(HOSTILE)
    expect(page.locator("img[src=x]")).to_have_count(0)
    expect(panel(page, "Battery")).to_contain_text("none reported")

    page.get_by_role("tab", name="Topics").click()
    page.get_by_role("button", name="r1/imu").click()
    page.get_by_role("button", name="gyro").click()
    expect(page.locator("figure")).to_have_attribute("data-points", re.compile(r"\d\d"))

    run.console.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#notice")).to_contain_text("not answering")
        expect(panel(page, "Wheels")).to_contain_text("stale")
        frozen_at = run.clock()
        run.until(lambda: run.last("r1/permit")["until"] > frozen_at + 0.5, "the run to go on")
    finally:
        run.console.send_signal(signal.SIGCONT)
    expect(panel(page, "Wheels")).not_to_contain_text("stale")


@pytest.mark.parametrize("resource", ["", "main.js", "map", "ground/3/0/0.png", "socket"])
def test_it_refuses_a_request_without_the_token_or_from_elsewhere(run, resource):
    own = urlsplit(run.address)
    upgrade = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    }

    def status(path=own.path, **headers):
        connection = http.client.HTTPConnection(own.hostname, own.port, timeout=60)
        connection.request("GET", path + resource, None, headers | upgrade if opens else headers)
        with connection.getresponse() as response:
            connection.close()
            return response.status

    opens = resource == "socket"
    assert status() == status(Origin=f"http://{own.netloc}") == (101 if opens else 200)
    assert status("/") == status(f"{own.path[:-2]}/") == status("/%C3%A9/") == 403
    assert status(Host=f"rover.example:{own.port}") == status(Host=own.hostname) == 403
    for origin in ("http://rover.example", "null", f"http://{own.hostname}:1"):
        assert status(Origin=origin) == 403


@pytest.mark.slow
def test_marsokhod_is_worked_through_its_gateway_with_a_key(browser, tmp_path):
    keys = Keys(tmp_path / "keys")
    keys.make(Holder("rover", "r1"))
    keys.make(Holder("operator", "base"))
    keyed = os.environ | {"GROUSER_KEYS": str(keys.folder)}
    with socket.create_server(("127.0.0.1", 0)) as free:
        gateway = f"127.0.0.1:{free.getsockname()[1]}"
    rover = 'actors = ["drive", "locomotion", "fusion", "arbiter"]\nsensors.depth.rate = 0'
    network = f'[network]\nr1 = "{gateway}"'
    mission = write_mission(tmp_path, [], model="marsokhod", rover=rover, rest=network)
    with (
        LiveRun(mission, tmp_path / "run", topics=[b"r1/truth", b"r1/posture"], env=keyed) as run,
        serving(f"tcp://{gateway}", env=keyed) as address,
        tab(browser, address) as page,
    ):
        expect(panel(page, "Battery")).to_contain_text(re.compile(r"2\d\.\d V"))
        take(page)
        page.get_by_label("Choose a gait").select_option("worm")
        wait_until(lambda: run.last("r1/posture").get("choice") == "worm", "the gait")
        page.get_by_label("Choose a gait").select_option("roll")
        page.get_by_label("Front joint", exact=True).fill("110")
        front, rear = run.truth["bend"]
        hold_keys(page, "Shift")
        run.until(lambda: run.truth["bend"][0] > front + 0.15, "the front joint to open")
        assert run.truth["bend"][1] == pytest.approx(rear, abs=0.1)
        page.keyboard.up("Shift")

        page.get_by_role("tab", name="Topics").click()
        page.get_by_role("button", name="r1/imu on demand").click()
        expect(page.get_by_role("button", name="gyro")).to_be_visible()
        run.process.terminate()
        expect(page.locator("#notice")).to_contain_text("The run of r1 has ended")
        expect(page.locator("#why")).to_contain_text("No word from its supervisor")


def test_scrubbing_a_recording_follows_a_rescue(browser, tmp_path):
    rovers = rescue.rover("r1", (0, 0, 0), [(4, 0, 0)]), rescue.rover("r2", (-1.6, 0, 0))
    mission = rescue.write_fleet(tmp_path, rescue.rock((1.2, 0)), *rovers)
    fleet = rescue.Fleet(mission, folder=RunFolder.create(tmp_path / "run", "rescue"))
    fleet.reach("r2", "towing").wait(2.0)
    end, stuck_at = fleet.now, fleet.truth("r1")
    fleet.shut_down()
    began = {phase: t for t, phase in reversed(fleet.story["r2"])}
    with serving(tmp_path / "run") as address, tab(browser, address) as page:

        def scrub(t):
            page.get_by_label("Time", exact=True).fill(
                f"{t:.2f}".removesuffix("0").removesuffix(".0")
            )

        expect(page.locator("#estop")).to_be_disabled()
        scrub(end)
        expect(panel(page, "Rescue")).to_contain_text(re.compile("with r2.*Coupled"))
        x = re.search(r"\d\.\d", panel(page, "Position").inner_text())[0]
        assert float(x) == pytest.approx(stuck_at.x, abs=0.15)
        scrub(0.0)
        expect(panel(page, "Rescue")).to_have_count(0)
        scrub(end)
        expect(panel(page, "Rescue")).to_contain_text("Coupled")
        scrub(2.0)
        expect(panel(page, "Rescue")).to_contain_text("idle")
        expect(panel(page, "Position")).to_contain_text("0.0, 0.0")
        page.locator(".card", has=page.get_by_text("r2", exact=True)).click()
        scrub(began["towing"] - 0.5)
        expect(panel(page, "Rescue")).to_contain_text(re.compile("with r1.*Docking"))
        button(page, "Play").click()
        expect(page.locator("#why")).to_contain_text("Towing r1")
