import pytest

from controller.health import HealthTracker
from controller.loop.listener import Listener
from steering.config.sections.control import HealthSettings
from steering.model.health import Health
from steering.store.reports import Source, Summary

NAMES = [f"c{number:02}" for number in range(12)]


class Fleet:
    """Twelve caches that report every 10 s, each at its own moment, to a controller with a 30 s timeout."""

    def __init__(self, **settings):
        self.settings = HealthSettings(**settings)
        self.now, self.skew = 0, 1.8e9
        self.silent, self.drained, self.verdicts, self.stored = set(), set(), {}, {}
        self.health = Health()
        self.restart()

    def restart(self):
        self.listener = Listener()
        self.tracker = HealthTracker(NAMES, self.settings, 10, self.health, self.now)

    def run(self, seconds):
        """Returns whether the plan was ever held, and every cache that was ever down."""
        held, down = False, set()
        for _ in range(seconds):
            self.now += 1
            for number, name in enumerate(NAMES):
                if name not in self.silent and self.now % 10 == number % 10:
                    self.stored[Source(name, "")] = Summary(self.now + self.skew, 1.0, None)
            hearing = self.listener.look(self.stored, self.now + self.skew, self.now)
            self.health = self.tracker.assess(self.now, hearing, self.drained, self.verdicts)
            held |= self.health.held_s is not None
            down |= self.down
        return held, down

    @property
    def down(self):
        return {name for name, state in self.health.states().items() if state == "down"}


def running(**settings):
    fleet = Fleet(**settings)
    assert fleet.run(40) == (False, set())
    return fleet


@pytest.mark.parametrize(("required", "down"), [(False, set()), (True, {"c03"})])
def test_a_cache_that_never_reported_is_up_unless_reports_are_required(required, down):
    fleet = Fleet(require_reports=required)
    fleet.silent = {"c03"}
    fleet.run(100)
    assert fleet.down == down
    assert not fleet.health.caches["c03"].reported


def test_silence_for_the_timeout_marks_a_cache_down_and_no_sooner():
    fleet = running()
    fleet.silent = {"c00"}
    assert fleet.run(30) == (False, set())
    assert fleet.run(1) == (False, {"c00"})


@pytest.mark.parametrize("absence", ["silent", "drained"])
def test_a_returning_cache_takes_load_gradually_also_over_a_restart(absence):
    fleet = running()
    getattr(fleet, absence).add("c01")
    fleet.run(40)
    getattr(fleet, absence).clear()
    ramps = []
    for _ in range(6):
        fleet.run(12)
        ramps.append(fleet.health.caches["c01"].ramp)
        if len(ramps) == 3:
            fleet.restart()
    assert ramps == sorted(ramps)
    assert ramps[0] < 0.2 < ramps[3] < 1
    fleet.run(12)
    assert fleet.health.ramps() == {}


def test_seven_of_twelve_that_die_one_after_another_all_go_down():
    fleet = running()
    for name in NAMES[:7]:
        fleet.silent.add(name)
        assert not fleet.run(15)[0]
    assert fleet.run(30) == (False, set(NAMES[:7]))


def test_exactly_half_falling_silent_is_believed():
    fleet = running()
    fleet.silent = set(NAMES[:6])
    assert fleet.run(45) == (False, set(NAMES[:6]))


@pytest.mark.parametrize("count", [7, 12])
def test_most_caches_falling_silent_holds_the_plan_for_at_most_max_hold(count):
    fleet = running(max_hold=100)
    fleet.silent = set(NAMES[:count])
    assert fleet.run(115) == (True, set())
    fleet.run(20)
    assert fleet.run(100) == (False, fleet.silent)


def test_when_reports_resume_no_straggler_is_marked_down_but_the_dead_are():
    fleet = running()
    fleet.silent = set(NAMES)
    fleet.run(100)
    fleet.silent = {"c05"}
    assert fleet.run(60)[1] == {"c05"}
    assert fleet.health.held_s is None


def test_a_hold_and_its_time_limit_survive_a_restart():
    fleet = running(max_hold=100)
    fleet.silent = set(NAMES)
    fleet.run(70)
    before = fleet.health.held_s
    fleet.restart()
    fleet.run(5)
    assert fleet.health.held_s == before + 5
    fleet.run(60)
    assert fleet.down == set(NAMES)


def test_a_failed_check_overrides_the_hold():
    fleet = running(check={})
    fleet.silent = set(NAMES)
    fleet.run(40)
    fleet.verdicts = {"c02": False}
    assert fleet.run(1) == (True, {"c02"})


def test_a_down_cache_stays_down_over_a_restart_until_it_is_heard_from():
    fleet = running(check={})
    fleet.silent, fleet.verdicts = {"c00"}, {"c01": False}
    fleet.run(35)
    fleet.verdicts = {}
    fleet.restart()
    for _ in range(40):
        fleet.run(1)
        assert fleet.down == {"c00", "c01"}
    fleet.silent, fleet.verdicts = set(), {"c01": True}
    fleet.run(10)
    assert fleet.down == set()


def test_time_without_the_store_is_not_held_against_the_caches():
    fleet = running()
    fleet.now += 500
    assert fleet.run(60) == (False, set())


@pytest.mark.parametrize("jump", [-86_400, 86_400])
def test_a_store_whose_clock_jumps_neither_kills_the_living_nor_spares_the_dead(jump):
    fleet = running()
    fleet.silent = {"c00"}
    fleet.skew += jump
    assert fleet.run(31) == (False, {"c00"})
    fleet.restart()
    assert fleet.run(1) == (False, {"c00"})
