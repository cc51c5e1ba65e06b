"""Interruptions, resuming and the reports, with made-up runs in place of simulated ones."""

import csv
import errno
import io
import sys
from concurrent.futures import Future
from contextlib import nullcontext
from pathlib import Path

import pytest

from grouser.common.errors import BadInput
from grouser.tools.campaign import pools, running
from grouser.tools.campaign.observation import Crash, Finding
from grouser.tools.campaign.results import read_results
from grouser.tools.campaign.store import Store
from grouser.tools.campaign.trial import BEHAVIOUR
from tests.support.campaigns import Notes, case, made_up, run_campaign, write_campaign
from tests.support.files import ROOT, sources


def pool_of(answer=lambda trial: made_up(Finding(6.5, "imu")), size=1):
    def submit(trial):
        future = Future()
        try:
            future.set_result(answer(trial) if b'"imu"' in trial.mission else made_up())
        except OSError as error:
            future.set_exception(error)
        return future

    return lambda _: nullcontext(pools.Pool(submit, lambda: size))


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "MAX_PENDING", 1)
    return write_campaign(tmp_path, case("imu"), top="times = [6.2, 6.4]")


def test_an_interrupted_campaign_reports_what_it_has_and_resumes(path, tmp_path):
    out, notes = tmp_path / "out", Notes()
    run_campaign(path, out, pool_of(), notes, interrupted=lambda: notes.runs >= 2)
    assert [case.verdict for case in read_results(out).cases] == ["passed", "not run"]
    results, notes = run_campaign(path, out, pool_of())
    assert (notes.began, notes.remarks, results.verdicts) == ((1, 2), [], {"passed": 2})
    assert results == run_campaign(path, tmp_path / "whole", pool_of())[0] == read_results(out)


def test_a_full_disk_and_a_damaged_file_lose_nothing_else(path, tmp_path, monkeypatch):
    out, write = tmp_path / "out", Path.write_bytes

    def half(self, content):
        write(self, content[:50])
        raise OSError(errno.ENOSPC, "No space left on device")

    notes = Notes(lambda: notes.runs == 3 and monkeypatch.setattr(Path, "write_bytes", half))
    with pytest.raises(BadInput, match=r"No space left.*finished runs are kept"):
        run_campaign(path, out, pool_of(), notes)
    monkeypatch.setattr(Path, "write_bytes", write)
    stored = list((out / "observations").iterdir())
    assert len(stored) == 3
    stored[0].write_text('{"version": 1, "dur')
    assert run_campaign(path, out, pool_of())[1].runs == 3


def test_a_resume_notices_changes(path, tmp_path):
    def again():
        results, notes = run_campaign(path, tmp_path / "out", pool_of())
        return notes.runs, results.verdicts["passed"], "has changed" in "".join(notes.remarks)

    assert (again(), again()) == ((5, 2, False), (0, 2, False))
    path.write_text(path.read_text().replace("6.2", "6.0"))
    assert again() == (2, 2, True)
    path.write_text("tolerance_interval = 0.05\n" + path.read_text())
    assert again() == (0, 0, False)
    write_campaign(tmp_path, case("imu"), rest="[world]\ngravity = 3.7")
    assert again() == (3, 1, True)


def lose_the_worker(trial):
    raise OSError("the worker is lost")


@pytest.mark.parametrize(
    "fail", [lambda _: Crash("Traceback\nthe worker is lost"), lose_the_worker]
)
def test_a_crash_is_reported_ends_nothing_and_is_tried_again(path, tmp_path, fail):
    def answer(trial):
        return fail(trial) if b'"at":6.2' in trial.mission else made_up(Finding(6.5, "imu"))

    results, _ = run_campaign(path, tmp_path / "out", pool_of(answer))
    assert [case.verdict for case in results.cases] == ["crashed", "passed"]
    assert "the worker is lost" in results.cases[0].problems[0]
    assert "the worker is lost" in (tmp_path / "out" / "report.html").read_text()
    assert run_campaign(path, tmp_path / "out", pool_of())[1].runs == 2


def test_a_lost_scheduler_is_no_fault_of_the_cases(path, tmp_path):
    results, notes = run_campaign(path, tmp_path / "out", pool_of(lose_the_worker, size=None))
    assert (results.verdicts, notes.remarks) == ({"not run": 2}, ["the scheduler has gone"])


def test_folders_that_it_will_not_use(path, tmp_path):
    with pytest.raises(BadInput, match="already holds something"):
        run_campaign(path, tmp_path, pool_of())
    with Store(tmp_path / "out").held(resume=True), pytest.raises(BadInput, match="another"):
        run_campaign(path, tmp_path / "out", pool_of())


def test_without_dask_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(BadInput, match=r"pip install '\.\[dask\]'"), pools.cluster("unused", {}):
        pass


def test_a_users_text_stays_text(tmp_path):
    path = write_campaign(tmp_path, case("imu", rest='name = "=1+1,<script>"'))
    run_campaign(path, tmp_path / "out", pool_of())
    page = (tmp_path / "out" / "report.html").read_text()
    assert ("<script" in page, "&lt;script&gt;" in page, "<polyline" in page) == (False, True, True)
    (row,) = csv.DictReader(io.StringIO((tmp_path / "out" / "results.csv").read_text("utf-8-sig")))
    assert (row["name"], row["isolation"], row["version"]) == ("'=1+1,<script>", "0.1", "1")


def test_the_fingerprint_covers_all_the_code_that_a_run_uses():
    """A pattern that matched nothing would let a campaign reuse runs of other code."""
    package = ROOT / "grouser"
    matches = [set(package.glob(pattern)) for pattern in BEHAVIOUR]
    assert all(matches)
    used = {
        path for path in sources() if path.relative_to(package).parts[0] not in ("tools", "configs")
    }
    assert used <= set().union(*matches)
