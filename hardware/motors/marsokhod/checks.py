"""Checks that a rover's file has what Marsokhod's protocol needs."""

from grouser.common.settings import Invalid
from grouser.hardware.spec.articulated import PLACES
from grouser.hardware.spec.rover import Rover, Wheel


def fit(rover: Rover) -> Rover:
    """Raises `Invalid`."""
    if rover.calibration is None:
        fix = "Copy the bundled rover's [calibration], and then run `grouser calibrate`."
        raise Invalid((), "this protocol needs a calibration", fix)
    try:
        rover.calibration.check()
    except Invalid as error:
        raise Invalid(("calibration", *error.key), error.cause, error.fix) from None
    if len(set(rover.can.control_bits)) == 1:
        raise Invalid(("can", "control_bits"), "both flags are on one bit", "Give two bits.")
    if rover.wheel_motor.clutch_torque is not None:
        raise Invalid(("wheel_motor", "clutch_torque"), "these boards work no clutch", "Remove it.")
    for node, (wheel, place) in enumerate(zip(rover.wheels, PLACES, strict=True)):
        if wheel != Wheel(place, node):
            fix = f'Write it as {{ place = "{place}", node = {node} }}.'
            raise Invalid(("wheels", node), "this protocol fixes each wheel's board", fix)
    return rover
