"""The bundled missions for pushing, bracing and linking, with each and without it."""

from benchmarks.common import scratch, table
from grouser.configs import bundled
from tests.support.rescue import Fleet

WITHOUT = {
    "push": "rover.r2.rescue.push=false",
    "brace": "rover.r2.rescue.brace=false",
    "link": "rover.r1.rescue.link_across=[]",
}


def outcome(name, settings):
    fleet = Fleet(bundled("missions")[name], settings)
    fleet.run()
    ending = fleet.supervisor.rovers["r1"].last_activity
    return f"{'arrived' if fleet.succeeded else f'failed ({ending})'} at {fleet.now:.0f} s"


def main():
    with scratch():
        rows = [(name, outcome(name, []), outcome(name, [off])) for name, off in WITHOUT.items()]
    table(("Mission", "As bundled", "Without it"), rows)
