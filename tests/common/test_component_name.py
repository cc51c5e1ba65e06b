import pytest

from grouser.common.component_name import ComponentName


@pytest.mark.parametrize(
    ("text", "fields", "unit"),
    [
        ("wheel.front_left.motor", ("wheel", "front_left", "motor"), "wheel.front_left"),
        ("joint.front", ("joint", "front", ""), "joint.front"),
        ("actor.drive", ("actor", "drive", ""), "actor.drive"),
        ("imu", ("imu", "", ""), "imu"),
        ("a.b.c.d", ("a", "b", "c.d"), "a.b"),
    ],
)
def test_a_name_is_taken_apart_and_put_together_again(text, fields, unit):
    name = ComponentName.parse(text)
    assert (name, name.unit, str(name), f"{name}") == (fields, unit, text, text)
