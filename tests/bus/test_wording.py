import re
from typing import get_args

import msgspec
import pytest

from grouser.bus import messages as m
from grouser.bus.messages import Reason
from grouser.bus.wording import CAUSES, Why, from_text, of_rescue, why
from tests.support.files import sources

RELEASED = {
    "starting": Reason.STARTING,
    "nowhere to go": Reason.IDLE,
    "fusion is restarting": Reason.RESTARTING,
    "emergency stop": Reason.ESTOP_BUTTON,
    "emergency stop (the button on the rover); clear it with `grouser estop --reset`": Reason.ESTOP,
    "held: drive has used up its restarts (last: silent for 1 s); clear it with `grouser resume`": (
        Reason.OUT_OF_RESTARTS
    ),
    "held: imu failed (dead); repair it, and then `grouser clear`": Reason.HELD_BY_FAULT,
    "no route: the goal is cut off": Reason.NO_ROUTE,
    "no route: the goal is cut off; looking again": Reason.LOOKING_AGAIN,
    "no progress for 20 s, 3.1 m short": Reason.NO_PROGRESS,
    "gave up: no route: it is cut off; try again with `grouser resume`": Reason.GAVE_UP,
    "gave up: entrapped, and x; try again with `grouser resume`, but no permit": Reason.GAVE_UP,
    "entrapped: waiting for r2": Reason.ENTRAPPED,
    "towing r2": "",
    "": "",
}


@pytest.mark.parametrize(("text", "code"), RELEASED.items())
def test_the_first_releases_sentences_give_their_codes(text, code):
    assert (from_text(text).code, from_text(text).text) == (code, text)


def test_advice_comes_apart_from_its_cause():
    gave_up = why(Reason.GAVE_UP, cause="a; b {c}")
    assert gave_up[1:] == ("gave up: a; b {c}", "try again with `grouser resume`")
    assert from_text(gave_up.text) == gave_up
    mistake = Why(Reason.BAD_ORDER, "it names no goal", "Give x, y and yaw. Or none.")
    assert from_text(mistake.ack("1").refusal, bad_input=True) == mistake


def test_every_code_is_used_and_every_phase_has_words():
    code = "".join(path.read_text() for path in sources() if path.name != "wording.py")
    unused = {*Reason.__members__} - {*re.findall(r"Reason\.([A-Z_]+)", code)}
    assert unused <= {"ENTRAPPED", "IN_RESCUE"}
    assert {*Reason} - {*CAUSES} == {"drive_problem", "in_rescue", "bad_order", "not_authorised"}
    for phase in (*get_args(m.CasualtyPhase), *get_args(m.HelperPhase)):
        doing = of_rescue(phase, "r2", "no one came", escort=False)
        assert ("entrapped" in doing.text) == (doing.code != Reason.IN_RESCUE)


def test_a_reader_keeps_a_message_whose_code_it_does_not_know():
    payload = msgspec.msgpack.encode({"until": 1, "code": "from_a_later_release"})
    assert msgspec.msgpack.decode(payload, type=m.Permit).code == "from_a_later_release"
