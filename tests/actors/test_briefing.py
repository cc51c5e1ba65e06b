"""What actors, and the algorithms within them, are handed."""

import ast

import pytest

from grouser.actors.planner.actor import Planner
from grouser.bus.recording import Recording
from grouser.supervisor.mission.loading import mission_of
from grouser.supervisor.runners.replay import rerun
from tests.support.files import ROOT


def test_no_actor_is_told_the_simulators_settings_though_the_run_stores_them(rig, monkeypatch):
    def secrets(rover):
        return rover.specimen, rover.sensors.ranger.scale

    told = []
    monkeypatch.setattr(Planner, "preload", classmethod(lambda _, briefing: told.append(briefing)))
    run = rig([], model="marsokhod", rover="specimen = 3\nsensors.ranger.scale = 1.2")
    run.wait(0.5)
    told += [each.host.actor.context.briefing for each in run._processes.values() if each.host]
    run.shut_down()
    rerun(Recording(run.folder.path), "planner")
    assert [secrets(each.rover) for each in told if each] == [(0, 1.0)] * 9
    assert secrets(run.mission.placed()[0].rover) == (3, 1.2)
    assert secrets(mission_of(Recording(run.folder.path)).rovers[0].rover) == (3, 1.2)


@pytest.mark.parametrize("folder", sorted(ROOT.glob("actors/[a-z]*/")), ids=lambda path: path.name)
def test_no_algorithm_takes_a_rovers_whole_file(folder):
    for path in folder.glob("*.py"):
        names = {n.name for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.alias)}
        if path.stem not in ("actor", "parameters", "abilities"):
            assert not names & {"Rover", "Briefing"}, path.name
