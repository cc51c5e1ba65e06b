"""Draws `docs/design/rescue.png` from a lockstep run of the demo, by the simulator's truth."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle
from scipy.spatial import ConvexHull

from benchmarks.common import scratch
from grouser.configs import bundled
from tests.support.files import ROOT
from tests.support.rescue import Fleet

COLOURS = {"r1": "#d1591c", "r2": "#1f6aa5"}
ROCK = "#8a8177"


def shapes(fleet, name):
    """Its hull's corners, its wheels' centres, and its arm's ends, in the map."""
    simulator, [rover] = fleet.simulator, [b.rover for b in fleet.mission.rovers if b.name == name]
    data, origin = simulator.data, np.array(simulator.origin)

    def placed(points):
        body = data.body(name)
        return np.array(points) @ body.xmat.reshape(3, 3).T + body.xpos + origin

    (x, y, z), cut = np.array(rover.body.size) / 2, rover.body.chamfer
    profile = ((x, z), (x, cut - z), (x - cut, -z))
    corners = [(i * u, j * y, v) for u, v in profile for i in (-1, 1) for j in (-1, 1)]
    wheels = [data.body(f"{name}/wheel/{wheel.place}").xpos + origin for wheel in rover.wheels]
    foot = np.subtract(rover.claw.shoulder, (0, 0, 0.05))
    arm = [*placed([foot, rover.claw.shoulder]), data.body(f"{name}/claw").xpos + origin]
    return placed(np.add(corners, rover.body.centre)), np.array(wheels), np.array(arm)


def draw_rover(axes, name, parts, columns, radius):
    hull, wheels, arm = (part[:, columns] for part in parts)
    axes.add_patch(Polygon(hull[ConvexHull(hull).vertices], color=COLOURS[name], zorder=3))
    for wheel in wheels:
        axes.add_patch(Circle(wheel, radius, facecolor="#333", edgecolor="white", zorder=4))
    axes.plot(*arm.T, color="#555", marker="o", markersize=30 * radius, linewidth=2.5, zorder=5)


def main():
    with scratch():
        fleet = Fleet(bundled("missions")["rescue"])
        tracks, moment = {name: [] for name in COLOURS}, None
        while not fleet.supervisor.ending:
            fleet.wait(0.1)
            for name, track in tracks.items():
                track.append((fleet.truth(name).x, fleet.truth(name).y))
            if moment is None and fleet.phase("r2") == "towing":
                moment = {name: shapes(fleet, name) for name in COLOURS}
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    side, plan = figure.subplots(1, 2, width_ratios=(1, 1.15))
    [rock], [hazard] = fleet.mission.world.rocks, fleet.words["r1"].hazards
    (length, width, height), (x, y) = rock.size, rock.at
    side.add_patch(Rectangle((x - length / 2, 0), length, height, color=ROCK))
    side.axhspan(-0.1, 0, color="#ddd6cc")
    side.set(xlim=(1.1, 3), ylim=(-0.1, 1.0), aspect="equal")
    side.set_title("r2 has docked with r1, whose wheels are off the ground", loc="left")
    side.set_axis_off()
    plan.add_patch(Circle(hazard[:2], hazard[2], color="#f3d9a4", label="marked as a hazard"))
    corner = (x - length / 2, y - width / 2)
    plan.add_patch(Rectangle(corner, length, width, color=ROCK, label="unseen ridge"))
    for briefing in fleet.mission.rovers:
        name, radius = briefing.name, briefing.rover.tyre.radius
        draw_rover(side, name, moment[name], [0, 2], radius)
        draw_rover(plan, name, moment[name], [0, 1], radius)
        plan.plot(*np.transpose(tracks[name]), color=COLOURS[name], linewidth=1.3, label=name)
        plan.plot(*briefing.start[:2], "o", *briefing.waypoints[-1][:2], "*", color=COLOURS[name])
    plan.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    plan.set_title(f"Both then finish their routes, at {fleet.now:.0f} s", loc="left")
    plan.legend(frameon=False, loc="upper left", fontsize=9)
    plan.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "design" / "rescue.png", dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    main()
