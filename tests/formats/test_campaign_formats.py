"""What a campaign and an FMEA stored must open in every later release. Never edit a sample."""

from pathlib import Path

import pytest

from grouser.tools.campaign.plan import load_campaign
from grouser.tools.campaign.results import read_results
from grouser.tools.campaign.store import Store
from grouser.tools.fmea.files import read_worksheet
from grouser.tools.fmea.measure import measure

pytestmark = pytest.mark.parametrize(
    "sample", sorted(Path(__file__).parent.glob("campaign-*")), ids=lambda p: p.name
)


def test_a_campaigns_file_and_folder(sample):
    cases, results = load_campaign(sample / "campaign.toml").cases, read_results(sample)
    assert [case.id for case in cases] == [case.id for case in results.cases]
    assert results.cases[0].mitigated.faults[0].status == "named"
    store = Store(sample)
    assert [bool(store.load(key).findings) for key in store.keys()] == [True]  # noqa: SIM118


@pytest.mark.parametrize("name", ["fmea.csv", "fmea.xlsx"])
def test_a_measured_worksheet(sample, name):
    rows = read_worksheet(sample / name)
    assert [row.measured is not None for row in rows] == [True, False]
    assert rows[0].measured.named_in == measure(rows, read_results(sample))[0].measured.named_in
