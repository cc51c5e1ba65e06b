"""Our frames, against the maker's DBC and the one that we ship, both read by cantools."""

import cantools
import pytest

from grouser import configs
from grouser.hardware.canbus import boards
from grouser.hardware.motors.odrive import frames as odrive
from grouser.hardware.motors.odrive.frames import AxisError, AxisState, Command, ControlMode


@pytest.fixture
def makers(shared):
    return cantools.database.load_file(shared / "data" / "can" / "odrive-cansimple-0.5.6.dbc")


@pytest.mark.parametrize(
    ("frame", "name", "signals"),
    [
        (
            odrive.set_velocity(3, -12.5),
            "Axis3_Set_Input_Vel",
            {"Input_Vel": -12.5, "Input_Torque_FF": 0},
        ),
        (
            (odrive.frame_id(7, Command.SET_INPUT_POS), odrive.INPUT.pack(1.25)),
            "Axis7_Set_Input_Pos",
            {"Input_Pos": 1.25, "Vel_FF": 0, "Torque_FF": 0},
        ),
        (
            odrive.set_state(0, AxisState.CLOSED_LOOP_CONTROL),
            "Axis0_Set_Axis_State",
            {"Axis_Requested_State": "CLOSED_LOOP_CONTROL"},
        ),
        (
            odrive.set_state(1, AxisState.IDLE),
            "Axis1_Set_Axis_State",
            {"Axis_Requested_State": "IDLE"},
        ),
        (
            odrive.set_mode(2, ControlMode.VELOCITY),
            "Axis2_Set_Controller_Mode",
            {"Control_Mode": "VELOCITY_CONTROL", "Input_Mode": "PASSTHROUGH"},
        ),
        (
            odrive.set_mode(6, ControlMode.POSITION),
            "Axis6_Set_Controller_Mode",
            {"Control_Mode": "POSITION_CONTROL", "Input_Mode": "PASSTHROUGH"},
        ),
        (
            odrive.set_limits(4, 100.0, 12.0),
            "Axis4_Set_Limits",
            {"Velocity_Limit": 100, "Current_Limit": 12},
        ),
        (odrive.clear_errors(5), "Axis5_Clear_Errors", {}),
    ],
)
def test_the_maker_reads_our_commands(makers, frame, name, signals):
    identifier, data = frame
    message = makers.get_message_by_frame_id(identifier)
    assert (message.name, message.length) == (name, len(data))
    assert {k: getattr(v, "name", v) for k, v in message.decode(data).items()} == signals


def test_we_read_the_makers_feedback(makers):
    def frame(name, command, **signals):
        message = makers.get_message_by_name(f"Axis5_{name}")
        assert message.frame_id == odrive.frame_id(5, command)
        return message.encode(
            {signal.name: 1 for signal in message.signals} | signals, strict=False
        )

    data = frame(
        "Get_Encoder_Estimates", Command.GET_ENCODER_ESTIMATES, Pos_Estimate=2.5, Vel_Estimate=-8
    )
    assert odrive.ENCODER_ESTIMATES.unpack(data) == (2.5, -8)
    assert odrive.IQ.unpack(frame("Get_Iq", Command.GET_IQ, Iq_Setpoint=3, Iq_Measured=2.75)) == (
        3,
        2.75,
    )
    for error in AxisError:
        data = frame("Heartbeat", Command.HEARTBEAT, Axis_Error=error.name, Axis_State="IDLE")
        assert odrive.HEARTBEAT.unpack(data) == (error, AxisState.IDLE)


def test_our_dbc_gives_the_values_that_drive_publishes(rig):
    ours = cantools.database.load_file(configs.FOLDER / "can" / "grouser.dbc")
    run = rig([(5, 1, 0)], rest='[world]\nterrain = "generated"').cruise(0.4)
    run.run_until(lambda: any(i == boards.SWITCHES_ID for _, i, _ in run.last("can").sent), 1)
    traffic, wheels, imu = run.last("can"), run.last("wheels"), run.last("imu")
    decoded = {}
    for _, identifier, data in traffic.received + traffic.sent:
        if identifier >= boards.WHEEL_ID:
            message = ours.get_message_by_frame_id(identifier)
            assert message.length == len(data)
            decoded[message.name] = message.decode(data)
    for k in range(6):
        expected = {
            "wheel_encoder": wheels.wheel_encoder[k],
            "hall": wheels.hall[k],
            "clutch_closed": 1,
            "motor_node": k,
        }
        assert decoded[f"Wheel{k}"] == pytest.approx(expected)
    for k, node in ((0, 6), (1, 7), (4, 8), (5, 9)):
        expected = {"wheel_encoder": wheels.steering_wheel_encoder[k], "motor_node": node}
        assert decoded[f"Steering{k}"] == pytest.approx(expected)
    for k in range(3):
        expected = {"angle": wheels.suspension[k], "rate": wheels.suspension_rate[k]}
        assert decoded[f"Suspension{k}"] == pytest.approx(expected)
    assert tuple(decoded["Gyro"].values()) == pytest.approx(imu.gyro)
    assert tuple(decoded["Accel"].values()) == pytest.approx(imu.accel)
    assert decoded["PanelState"]["lamp_on_for"] == pytest.approx(
        run.now - run.electronics.lamp_lit_at, abs=0.05
    )
    assert decoded["Switches"] == {"lamp": 1, "clutches_open": 0, "press_acknowledged": 0}
