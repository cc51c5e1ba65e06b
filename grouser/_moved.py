"""Lets a module that has moved be imported by its old path. Our own code uses none of these."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "actors.planner.atlas": "actors.planner.navigation_map",
    "actors.planner.chart": "actors.planner.prior_map",
    "actors.planner.lookout": "actors.planner.scan_sync",
    "actors.planner.movers": "actors.planner.moving_obstacles",
    "actors.planner.news": "actors.planner.display",
    "actors.planner.relief": "actors.planner.traversability",
    "actors.traction.footing": "actors.traction.contact_geometry",
    "bus.cells": "common.cell_parsing",
    "bus.encoding": "common.encoding",
    "bus.files": "common.files",
    "bus.link.air": "bus.link.in_process",
    "bus.link.intake": "bus.link.feed_socket",
    "bus.link.line": "bus.link.client",
    "bus.link.reception": "bus.link.request_router",
    "bus.mcap_file": "bus.recording.mcap_file",
    "bus.stored": "common.stored",
    "bus.tables": "common.tables",
    "bus.tape": "bus.recording.rolling",
    "bus.units": "common.units",
    "hardware.articulated": "hardware.spec.articulated",
    "hardware.backlash": "hardware.motors.marsokhod.backlash",
    "hardware.calibration": "hardware.spec.calibration",
    "hardware.canbus.axes": "hardware.spec.axes",
    "hardware.canbus.controllers": "hardware.motors.controllers",
    "hardware.canbus.controllers.described": "hardware.motors.dbc.controllers",
    "hardware.canbus.controllers.odrive": "hardware.motors.odrive.controllers",
    "hardware.canbus.controllers.vesc": "hardware.motors.vesc.controllers",
    "hardware.canbus.dbc": "hardware.motors.dbc.loading",
    "hardware.canbus.drivetrain": "hardware.motors.drivetrain",
    "hardware.canbus.instruments": "hardware.sensors.can_sensors",
    "hardware.canbus.load": "hardware.motors.can_load",
    "hardware.canbus.loops": "hardware.motors.loops",
    "hardware.canbus.marsokhod": "hardware.motors.marsokhod",
    "hardware.canbus.marsokhod.parts": "hardware.motors.marsokhod.checks",
    "hardware.canbus.motors": "hardware.motors.interface",
    "hardware.canbus.odrive": "hardware.motors.odrive.frames",
    "hardware.canbus.protocols": "hardware.spec.protocols",
    "hardware.canbus.roles": "hardware.motors.dbc.roles",
    "hardware.canbus.settings": "hardware.spec.can",
    "hardware.canbus.signals": "hardware.spec.can_layout",
    "hardware.canbus.vesc": "hardware.motors.vesc.frames",
    "hardware.chassis": "hardware.spec.chassis",
    "hardware.frames": "hardware.transforms",
    "hardware.jit": "common.jit",
    "hardware.settings": "common.settings",
    "hardware.toml_file": "common.toml_file",
    "hardware.towing": "hardware.spec.towing",
    "hardware.vectors": "common.vectors",
    "supervisor.bridge": "tools.recordings.viewers",
    "supervisor.briefing": "supervisor.mission.briefing",
    "supervisor.buscheck": "tools.buscheck",
    "supervisor.campaign": "tools.campaign",
    "supervisor.campaign.conduct": "tools.campaign.running",
    "supervisor.campaign.witness": "tools.campaign.observer",
    "supervisor.cautions": "tools.check.rover_warnings",
    "supervisor.cells": "common.safe_csv",
    "supervisor.checking": "tools.check.files",
    "supervisor.cli": "tools.cli",
    "supervisor.console": "tools.console",
    "supervisor.console.beside": "tools.console.process",
    "supervisor.export": "tools.recordings.export",
    "supervisor.faults": "supervisor.mission.faults",
    "supervisor.feeding": "supervisor.mission.feed",
    "supervisor.finding": "supervisor.mission.lookup",
    "supervisor.fleet": "supervisor.mission.fleet",
    "supervisor.fmea": "tools.fmea",
    "supervisor.fuse": "tools.analysis.fuse",
    "supervisor.injection": "supervisor.core.injection",
    "supervisor.judge": "supervisor.core.waypoints",
    "supervisor.latch": "supervisor.runs.latch",
    "supervisor.listening": "tools.recordings.listening",
    "supervisor.live": "supervisor.runners.live",
    "supervisor.live.link": "supervisor.runners.live.control_channel",
    "supervisor.lockstep": "supervisor.runners.lockstep",
    "supervisor.logs": "supervisor.runs.logs",
    "supervisor.manoeuvring": "tools.manoeuvres",
    "supervisor.marsokhod": "tools.calibration",
    "supervisor.oversight": "supervisor.core.rover_monitor",
    "supervisor.own": "supervisor.mission.user_code",
    "supervisor.pages": "supervisor.report.templates",
    "supervisor.planning": "tools.analysis.planning",
    "supervisor.playback": "tools.recordings.playback",
    "supervisor.remote": "supervisor.runs.remote",
    "supervisor.report.fusion_plots": "tools.analysis.fusion_plots",
    "supervisor.report.outcome": "supervisor.runs.outcome",
    "supervisor.report.route_plot": "tools.analysis.route_plot",
    "supervisor.report.soil_plots": "tools.analysis.soil_plots",
    "supervisor.rerun": "supervisor.runners.replay",
    "supervisor.runtime": "supervisor.runs.runtime",
    "supervisor.scenery": "supervisor.mission.world",
    "supervisor.stand": "tools.stand",
    "supervisor.starter": "tools.new_rover",
    "supervisor.traction": "tools.analysis.traction",
    "supervisor.warden": "supervisor.core.permit",
    "supervisor.watch": "supervisor.core.actor_monitor",
    "supervisor.wiring": "supervisor.mission.wiring",
}
"""Old and new paths below `grouser`. A folder's row serves the modules that have none."""


def new_path(name: str) -> str | None:
    """Where a module is now, if it has moved."""
    package, *parts = name.split(".")
    for count in range(len(parts) if package == "grouser" else 0, 0, -1):
        if new := MOVED.get(".".join(parts[:count])):
            return ".".join((package, new, *parts[count:]))
    return None


class OldPaths:
    """A finder and loader that gives the module itself, so that no file is loaded twice."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (new := new_path(name)) is None:
            return None
        from importlib.util import find_spec

        return find_spec(new) and ModuleSpec(name, self, origin=new)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's default will do, as `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        sys.modules[old] = moved = import_module(new_path(old) or old)
        if any(f"grouser.{path}".startswith(f"{old}.") for path in MOVED):
            vars(moved).setdefault("__path__", [])  # it was a folder, whose modules went elsewhere
