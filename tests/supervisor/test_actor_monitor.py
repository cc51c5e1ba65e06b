import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from grouser.actors.catalog import Policy
from grouser.bus.messages import Health
from grouser.supervisor.core.actor_monitor import START_DEADLINE, ActorMonitor

POLICY = Policy(True, 1.0, 100, backoff=0.1, max_backoff=0.5, max_restarts=5, restart_window=60)


def running(now=0.0, monitor=None):
    monitor = monitor or ActorMonitor(POLICY)
    monitor.started(now)
    monitor.heard(now, Health(monitor.restart_count, t=now))
    return monitor


def test_restarts_back_off_and_good_starts_do_not_refill_the_budget():
    monitor, delays = running(), []
    for failure in range(5):
        now = 10.0 * failure
        monitor.failed(now, "crashed")
        delays.append(next(ms for ms in range(1000) if monitor.may_start(now + ms / 1000)))
        running(now + 1, monitor)
    assert delays == [0, 100, 200, 400, 500]
    monitor.failed(50, "crashed")
    assert monitor.state == "held"
    assert not monitor.may_start(1e6)
    monitor.forgive()
    assert monitor.may_start(51)


@given(st.lists(st.floats(0.01, 40), max_size=60))
def test_it_holds_exactly_when_a_window_has_more_failures_than_the_budget(gaps):
    monitor, times = running(), []
    for gap in gaps:
        times.append(gap + (times[-1] if times else 0))
        monitor.failed(times[-1], "crashed")
        in_window = sum(times[-1] - t <= 60 for t in times)
        assert (monitor.state == "held") == (in_window > 5)
        if monitor.state == "held":
            break
        running(times[-1], monitor)


def test_silence_and_memory_are_complaints():
    monitor = running()
    assert monitor.complaint(0.9, 99) == ""
    assert monitor.complaint(0.9, 101) == "using 101 MB, over its limit of 100 MB"
    assert monitor.complaint(1.1, 99) == "silent for 1 s"


def test_a_late_message_from_its_predecessor_does_not_vouch_for_an_actor():
    monitor = running()
    monitor.failed(1, "crashed")
    monitor.started(1)
    monitor.heard(1, Health(life=0, t=1))
    assert monitor.state == "starting"
    assert monitor.complaint(6.1, 0) == "not ready after 5 s"


@pytest.mark.parametrize(("period", "too_slow"), [(0.05, False), (0.08, False), (0.2, True)])
def test_an_actor_that_answers_but_cannot_keep_its_rate_is_too_slow(period, too_slow):
    monitor, complaints = running(), set()
    for beat in range(round(10 / period)):
        monitor.heard(beat * period, Health(0, t=beat * period))
        complaints.add(monitor.complaint(beat * period, 0)[:8])
    assert ("too slow" in complaints) == too_slow


class Supervising(RuleBasedStateMachine):
    """Any order of starts, beats, late beats, crashes, waits and pardons, as a supervisor acts."""

    def __init__(self):
        super().__init__()
        self.monitor, self.now = ActorMonitor(POLICY), 0.0
        self.failures, self.starts, self.sign_at = [], 0, 0.0

    def fail(self, cause):
        self.monitor.failed(self.now, cause)
        self.failures.append(self.now)
        recent = sum(self.now - t <= POLICY.restart_window for t in self.failures)
        assert self.monitor.state == ("held" if recent > POLICY.max_restarts else "restarting")

    @rule(seconds=st.sampled_from([0.05, 0.4, 1.1, 6, 61]))
    def wait(self, seconds):
        self.now += seconds
        if self.monitor.alive:
            deadline = (
                START_DEADLINE if self.monitor.state == "starting" else POLICY.health_deadline
            )
            complaint = self.monitor.complaint(self.now, 0)
            overdue = complaint.startswith(("silent", "not ready"))
            assert overdue == (self.now - self.sign_at > deadline)
            if complaint:
                self.fail(complaint)
        elif self.monitor.may_start(self.now):
            self.monitor.started(self.now)
            self.starts, self.sign_at = self.starts + 1, self.now

    @rule(lives_ago=st.sampled_from([0, 0, 1]))
    def beat(self, lives_ago):
        before, counts = self.monitor.state, self.monitor.alive and not lives_ago
        self.monitor.heard(self.now, Health(self.monitor.restart_count - lives_ago, t=self.now))
        assert self.monitor.state == ("running" if counts else before)
        self.sign_at = self.now if counts else self.sign_at

    @rule(times=st.integers(1, 7))
    def crash(self, times):
        for _ in range(times):
            if self.monitor.alive:
                self.fail("crashed")
                self.wait(POLICY.max_backoff)

    @rule()
    def forgive(self):
        before = self.monitor.state
        self.monitor.forgive()
        assert self.monitor.state == ("restarting" if before == "held" else before)
        self.failures = [] if before == "held" else self.failures

    @invariant()
    def it_starts_soon_unless_it_runs_or_is_held(self):
        waiting = self.monitor.state in ("stopped", "restarting")
        assert self.monitor.may_start(self.now + POLICY.max_backoff) == waiting
        assert self.monitor.may_start(self.now + 1e9) == waiting
        assert self.monitor.restart_count == self.starts - 1


TestSupervising = Supervising.TestCase
TestSupervising.settings = settings(max_examples=30, stateful_step_count=30)
