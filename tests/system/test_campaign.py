"""Real campaigns: killed and resumed, repeated from the printed command, and on a cluster."""

import json
import shlex
import subprocess
from functools import partial

import psutil
import pytest

from grouser.tools.campaign import pools, worker
from grouser.tools.campaign.results import read_results
from grouser.tools.campaign.trial import Trial
from tests.support.campaigns import Notes, case, run_campaign, write_campaign
from tests.support.cluster import dask_cluster
from tests.support.files import write_slope
from tests.support.live import GROUSER, grouser, is_alive, wait_until


def write_inputs(folder):
    """Its name needs quoting, and its terrain is a file that a worker has to be sent."""
    write_slope(folder / "hill.tif", 3)
    cases = (
        case("wheel.front_left.gearbox", "wheel.front_left.clutch", rest='name = "it\'s $HOME; x"'),
        case("wheel.rear_right.hall, name_within = 0.001"),
    )
    world = '[world]\nterrain = "hill.tif"'
    top = 'times = [6.4]\nset = ["duration=12"]'
    return write_campaign(folder, *cases, name="my campaign", rest=world, top=top)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The command is killed after its first run, and then given again."""
    folder = tmp_path_factory.mktemp("campaign")
    arguments = ("campaign", write_inputs(folder), "--workers", "1", "--json")
    observations = folder / "runs" / "campaign-my campaign" / "observations"
    first = psutil.Popen([*GROUSER, *arguments], cwd=folder, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: list(observations.glob("[!.]*.json")), "the first run")
        (child,) = first.children()
    finally:
        first.kill()
        first.wait()
    wait_until(lambda: not is_alive(child), "the worker to end")
    kept = len(list(observations.glob("[!.]*.json")))
    resumed = grouser(*arguments, cwd=folder)
    assert f"runs to make: {5 - kept}\n" in resumed.stderr
    return resumed, observations.parent


def test_a_campaign_is_judged_and_reported(local):
    done, out = local
    printed = json.loads(done.stdout)
    assert (done.returncode, printed.pop("folder")) == (1, str(out))
    assert printed == json.loads((out / "results.json").read_text())
    assert "2/2  failed" in done.stderr
    stopping, hall = read_results(out).cases
    assert [fault.status for fault in stopping.mitigated.faults] == ["named", "unobservable"]
    assert (stopping.verdict, stopping.mitigated.faults[0].safe_state) == ("passed", "at rest")
    assert stopping.unmitigated.slid > stopping.mitigated.slid
    assert ["where 0.001 s is allowed" in problem for problem in hall.problems] == [True]


@pytest.mark.slow
def test_the_printed_command_repeats_a_case(local, tmp_path):
    original = read_results(local[1]).cases[0]
    script = f'grouser() {{ {shlex.join(GROUSER)} "$@"; }}; {original.repeat}'
    subprocess.run(["sh", "-c", script], cwd=tmp_path, check=True, capture_output=True)
    (out,) = (tmp_path / "runs").iterdir()
    assert read_results(out).cases == [original]
    assert "fault injected" in (out / "mitigated" / "report.html").read_text()


@pytest.mark.slow
def test_two_dask_workers_give_the_same_though_one_is_killed(local, tmp_path):
    path = write_inputs(tmp_path)
    with dask_cluster(tmp_path, 2) as (cluster, workers):

        def both_are_busy():
            return all(each.processing for each in cluster.scheduler.workers.values())

        def kill_one():
            if notes.runs == 1:
                wait_until(both_are_busy, "each worker to hold a run")
                workers[0].kill()

        def without_the_files(contents):
            (tmp_path / "hill.tif").unlink()
            return pools.cluster(cluster.scheduler_address, contents)

        notes = Notes(kill_one)
        run_campaign(path, tmp_path / "out", without_the_files, notes)
        assert len(cluster.scheduler.workers) == 1
    for name in ("results.json", "results.csv", "report.html"):
        there = (
            (tmp_path / "out" / name).read_text().replace(str(tmp_path), str(local[1].parents[1]))
        )
        assert there == (local[1] / name).read_text()


def test_a_worker_refuses_other_code_and_is_replaced_when_it_dies():
    processes, ours = pools.WorkerProcesses(), set(psutil.Process().children())
    attempt = partial(processes.attempt, Trial(b"", "r1", "other code"))
    try:
        assert "differs" in attempt().error
        (child,) = set(psutil.Process().children()) - ours
        child.kill()
        assert "differs" in attempt().error
    finally:
        processes.close()


@pytest.mark.parametrize(
    ("ending", "error", "starts"),
    [("SIGKILL", "oops\nthe worker ended with signal 9", 2), ("SIGPROF", "the run hung", 1)],
)
def test_a_run_that_ends_its_worker_is_a_crash(tmp_path, monkeypatch, ending, error, starts):
    (tmp_path / "doomed.py").write_text(
        f"import signal\nopen({str(tmp_path / 'starts')!r}, 'a').write('.')\n"
        f"print('oops', flush=True)\nsignal.raise_signal(signal.{ending})"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(worker, "__name__", "doomed")
    assert pools.WorkerProcesses().attempt(Trial(b"", "r1", "")).error == error
    assert len((tmp_path / "starts").read_text()) == starts
