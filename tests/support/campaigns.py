"""Campaigns written for a test, and made-up runs for the classifier to judge."""

from functools import partial

from grouser.tools.campaign import pools, running
from grouser.tools.campaign.observation import Exposure, Observation
from grouser.tools.campaign.plan import load_campaign
from grouser.tools.campaign.running import judge
from grouser.tools.campaign.store import Store
from tests.support.files import write_mission


def case(*components, rest=""):
    """A `[[case]]` whose faults come a second apart. Each may have more keys, after a comma."""
    faults = []
    for after, text in enumerate(components):
        component, comma, keys = text.partition(",")
        faults.append(f'{{ component = "{component}", after = {after}{comma}{keys} }}')
    return f"[[case]]\nfaults = [{', '.join(faults)}]\n{rest}\n"


def write_campaign(folder, *cases, top="times = [6.4]", name="campaign", **mission):
    """Over one mission of 1.5 m, unless `mission` says otherwise."""
    write_mission(folder, **{"waypoints": [(1.5, 0, 0)], **mission})
    path = folder / f"{name}.toml"
    path.write_text(f'missions = ["mission.toml"]\n{top}\n{"".join(cases)}')
    return path


def made_up(*findings, exposures=(6.4,), **changes):
    """A run of 10 s and 5 m that reaches its goal. An exposure may be just its time."""
    usual = {"duration": 10.0, "reached": 1, "waypoints": 1, "at_rest": 9.5}
    usual["track"] = [(0.0, 0.0, 0.0, 0.5), (10.0, 5.0, 0.0, 0.0)]
    exposures = [each if isinstance(each, Exposure) else Exposure(each) for each in exposures]
    return Observation(**usual | changes, findings=list(findings), exposures=exposures)


def judged(folder, entry, mitigated, unmitigated=None, fault_free=None):
    campaign = load_campaign(write_campaign(folder, entry))
    runs = (fault_free or made_up(exposures=()), unmitigated or mitigated, mitigated)
    return judge(campaign, campaign.cases[0], runs)


class Notes:
    """Stands in for the progress display."""

    def __init__(self, on_run=lambda: None):
        self.remarks, self.runs, self._on_run = [], 0, on_run
        self.remark = self.remarks.append

    def begin(self, cases_done, runs_left):
        self.began = (cases_done, runs_left)

    def run_made(self):
        self.runs += 1
        self._on_run()

    def case_judged(self, result):
        pass


def run_campaign(path, out, pool=None, notes=None, **options):
    notes, pool = notes or Notes(), pool or partial(pools.local, 1)
    return running.run_campaign(load_campaign(path), Store(out), pool, notes, **options), notes
