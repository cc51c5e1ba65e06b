"""The files of a team's own rover, with bare motor controllers of each kind."""

from grouser.common.settings import Document
from grouser.supervisor.mission.loading import check_rover

PLACES = ("front_left", "front_right", "rear_left", "rear_right")

MACHINE = """
mass = 20.0
actors = ["drive", "mobility", "diagnostics", "fusion", "planner", "arbiter"]
wheels = [{wheels}]
chassis = {{ kind = "two_axle", track = 0.6, front_axle = 0.25, rear_axle = -0.25 }}
body = {{ size = [0.6, 0.3, 0.15], centre = [0.0, 0.0, 0.22] }}
tyre = {{ radius = 0.12, width = 0.08, mass = 1.2 }}
limits = {{ speed = 0.5, fast_speed = 0.8, acceleration = 0.8, turning_radius = 1, spin_rate = 30 }}

[wheel_motor]
gear_ratio = 30
torque_constant = 0.04
current_limit = 15.0
rotor_inertia = 2e-5
friction = 1.0

[steering_motor]
gear_ratio = 50
torque_constant = 0.04
current_limit = 8.0
rotor_inertia = 1e-5
friction = 0.5
travel = 50
rate = 60

[sensors]
motor_encoder = {{ noise = 0.01, delay = 0.005 }}
current = {{ noise = 0.05, delay = 0.005 }}
gyro = {{ noise = 0.002, bias = 0.003, delay = 0.005 }}
accelerometer = {{ noise = 0.03, bias = 0.03, delay = 0.005 }}
{sensors}

[can]
{can}
"""

DRIVES = """
protocol = "dbc"
dbc = "devices.dbc"
node_step = 1
reset = [{ message = "Command", values = { Mode = "CLEAR" } }]
signals.speed_setpoint = { signal = "Command.Speed", values = { Mode = "RUN" } }
signals.counter = "Command.Alive"
signals.speed = "Status.Speed"
signals.current = "Status.Current"
signals.timed_out = { signal = "Health.Fault", value = "COMMAND_LOST" }
signals.error = "Health.Fault"
"""
STEERING_DRIVES = """
signals.angle_setpoint = { signal = "Command.Angle", shaft = "output", values = { Mode = "HOLD" } }
signals.angle = { signal = "Status.Angle", shaft = "output" }
"""
IMU = """
dbc = "devices.dbc"
signals.gyro_x = "Rates.X"
signals.gyro_y = { signal = "Rates.Y", scale = -1 }
signals.gyro_z = { signal = "Rates.Z", scale = -1 }
signals.accel_x = "Forces.X"
signals.accel_y = { signal = "Forces.Y", scale = -1 }
signals.accel_z = { signal = "Forces.Z", scale = -1 }
"""

PROTOCOLS = {
    "odrive": 'protocol = "odrive"\nboards = []',
    "odrive_0.6": 'protocol = "odrive_0.6"',
    "vesc": 'protocol = "vesc"\npole_pairs = 7',
    "dbc": DRIVES,
}

DBC = """VERSION ""
BU_: Host Device

BO_ 2164260864 Command: 6 Host
 SG_ Speed : 7|16@0- (0.25,0) [-8000|8000] "rpm" Device
 SG_ Angle : 16|16@1+ (0.01,-180) [-180|180] "deg" Device
 SG_ Mode : 32|3@1+ (1,0) [0|7] "" Device
 SG_ Alive : 44|4@1+ (1,0) [0|15] "" Device

BO_ 2164261120 Status: 8 Device
 SG_ Speed : 0|32@1- (1,0) [0|0] "rpm" Host
 SG_ Current : 39|12@0- (20,0) [0|0] "mA" Host
 SG_ Angle : 48|16@1- (0.01,0) [0|0] "deg" Host

BO_ 2164261376 Health: 1 Device
 SG_ Fault : 0|8@1+ (1,0) [0|0] "" Host

BO_ 1792 Rates: 6 Device
 SG_ X : 0|16@1- (0.02,0) [0|0] "deg/s" Host
 SG_ Y : 16|16@1- (0.02,0) [0|0] "deg/s" Host
 SG_ Z : 32|16@1- (0.02,0) [0|0] "deg/s" Host

BO_ 1793 Forces: 6 Device
 SG_ X : 0|16@1- (0.001,0) [0|0] "g" Host
 SG_ Y : 16|16@1- (0.001,0) [0|0] "g" Host
 SG_ Z : 32|16@1- (0.001,0) [0|0] "g" Host

BO_ 1794 Encoders: 8 Device
 SG_ front_left : 0|16@1- (0.001,0) [0|0] "rad/s" Host
 SG_ front_right : 16|16@1- (0.001,0) [0|0] "rad/s" Host
 SG_ rear_left : 32|16@1- (0.001,0) [0|0] "rad/s" Host
 SG_ rear_right : 48|16@1- (0.001,0) [0|0] "rad/s" Host

BO_ 1795 Button: 1 Device
 SG_ Closed : 0|1@1+ (1,0) [0|1] "" Host

BO_ 1796 Slow: 2 Device
 SG_ Speed : 0|16@1- (1,0) [0|0] "rpm" Host

BO_ 1797 Paged: 3 Device
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" Host
 SG_ Speed m0 : 8|16@1- (1,0) [0|0] "rpm" Host

BA_DEF_ BO_ "GenMsgCycleTime" INT 0 65535;
BA_DEF_DEF_ "GenMsgCycleTime" 0;
BA_ "GenMsgCycleTime" BO_ 1792 10;
BA_ "GenMsgCycleTime" BO_ 2164261376 50;
BA_ "GenMsgCycleTime" BO_ 1796 100;
VAL_ 2164260864 Mode 0 "OFF" 1 "RUN" 2 "HOLD" 3 "CLEAR" ;
VAL_ 2164261376 Fault 0 "NONE" 1 "OVERHEATED" 2 "COMMAND_LOST" ;
SIG_VALTYPE_ 2164261120 Speed : 1;
"""


def write_rover(
    folder, protocol, *, steers=False, can="", sensors="", nodes=(1, 2, 3, 4), mirrored=(1, 3)
):
    """A steering motor's node is 4 more than its wheel's."""
    wheels = [
        f'{{ place = "{place}", node = {node}, reversed = {str(k in mirrored).lower()}'
        + (f", steering_node = {node + 4} }}" if steers else " }")
        for k, (place, node) in enumerate(zip(PLACES, nodes, strict=True))
    ]
    table = PROTOCOLS.get(protocol, protocol)
    if steers:
        table += "\nsteering_zeroed = true\n" + STEERING_DRIVES * (protocol == "dbc")
    if protocol == "dbc":
        can = can.replace('dbc = "devices.dbc"', "")
    (folder / "devices.dbc").write_text(DBC)
    path = folder / "own.toml"
    path.write_text(
        MACHINE.format(wheels=", ".join(wheels), can=f"{table}\n{can}", sensors=sensors)
    )
    return path


def own_rover(folder, protocol, **changes):
    return check_rover(Document(write_rover(folder, protocol, **changes)))
