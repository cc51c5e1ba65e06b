"""The order of precedence for commands: the emergency stop, then the operator, then autonomy."""

from typing import Literal

from grouser.actors import deadlines
from grouser.bus.messages import Autonomy, Command, DriveState, Motion, Permit, Reason, Teleop
from grouser.bus.wording import Why, why


def arbitrate(
    now: float, permit: Permit, drive: DriveState, teleop: Teleop | None, autonomy: Autonomy | None
) -> Command:
    """The lamp is on while autonomy is engaged. A passing fault leaves it as it is."""
    if autonomy is not None and now - autonomy.t > deadlines.COMMAND:
        autonomy = None
    lamp = None if autonomy is None else autonomy.active
    if permit.estop or permit.held or permit.manual:
        lamp = False

    if permit.estop or drive.estop_button:
        reason = Why(permit.code, permit.reason) if permit.estop else why(Reason.ESTOP_BUTTON)
        return standstill(reason, lamp=False)
    if now > permit.until:
        return standstill(Why(permit.code, permit.reason) or why(Reason.NO_PERMIT), lamp)
    if now - drive.t > deadlines.COMMAND or drive.problem:
        reason = Why(Reason.DRIVE_PROBLEM, drive.problem) or why(Reason.DRIVE_SILENT)
        return standstill(reason, lamp)

    if permit.manual:
        if teleop is None or not 0 <= now - teleop.t <= deadlines.OPERATOR:
            return standstill(why(Reason.NO_INPUT), lamp)
        command = _grant(teleop, "operator", teleop.t + deadlines.OPERATOR, lamp)
        command.manoeuvre = teleop.manoeuvre
        return command

    if autonomy is None:
        return standstill(why(Reason.NO_PLAN), lamp)
    if not autonomy.active:
        return standstill(why(Reason.IDLE), lamp)
    if drive.lamp_on_for < deadlines.BEACON:
        return standstill(why(Reason.BEACON_WARNING), lamp)
    return _grant(autonomy, "autonomy", autonomy.t + deadlines.COMMAND, lamp)


def standstill(reason: Why, lamp: bool | None) -> Command:
    return Command(reason=reason.text, lamp=lamp, code=reason.code)


def refused(command: Command, reason: Why) -> Command:
    """Its source keeps control. It has expired, so the rover brakes at once."""
    command.speed = command.lateral_speed = command.spin = command.until = 0.0
    command.manoeuvre, command.reason, command.code = None, reason.text, reason.code
    return command


def _grant(
    motion: Motion, source: Literal["operator", "autonomy"], until: float, lamp: bool | None
) -> Command:
    asked = motion.speed, motion.curvature, motion.spin, motion.fast
    return Command(*asked, source, until, "", lamp, lateral_speed=motion.lateral_speed)
