from ipaddress import ip_address

import pytest

from controller.core.heartbeats import Listener
from controller.health import HealthTracker
from controller.health.renames import renamed_drains
from controller.health.verdicts import Tallies
from steering.config.sections.control import HealthSettings
from steering.model.fleet import Cache
from steering.model.health import Health
from steering.model.lww_map import DRAIN, Entry
from steering.model.network import Network
from steering.model.report import Source, Summary
from steering.model.topology import Domain

NAMES = [f"c{number:02}" for number in range(12)]
V4 = {name: f"192.0.2.{number + 1}" for number, name in enumerate(NAMES)}
V6 = {name: f"2001:db8::{number + 1}" for number, name in enumerate(NAMES)}
DUAL = {name: [V4[name], V6[name]] for name in NAMES}


def network_of(addresses):
    caches = {name: Cache(name, tuple(map(ip_address, listed)), 1) for name, listed in addresses.items()}
    return Network.of({"video": Domain("video")}, caches)


class Fleet:
    """Twelve caches that report every 10 s, each at its own moment, to a controller with a 30 s timeout.

    With `check`, each address is checked once a second, and those in `dead` fail.
    """

    def __init__(self, addresses=None, **settings):
        self.network = network_of(addresses or {name: [V4[name]] for name in NAMES})
        self.settings = HealthSettings(**settings)
        self.now, self.skew = 0, 1.8e9
        self.silent, self.idle, self.drained, self.dead, self.stored = set(), set(), set(), set(), {}
        self.no_route, self.reloading = False, False
        self.health = Health()
        self.restart()

    def restart(self):
        self.listener, self.tallies = Listener(), Tallies()
        self.tracker = HealthTracker(self.network, self.settings, 10, self.health, self.now)
        self.reload()

    def reload(self):
        self.tracker.use(self.network, self.settings, 10, self.now)
        check, caches = self.settings.check, self.network.caches.values()
        self.owners = {a: c.name for c in caches for a in c.addresses if check and check.covers(a.version)}
        if check:
            self.tallies.use(self.owners, check.rise, check.fall)

    def run(self, seconds):
        """Returns whether the plan was ever held, and every cache that was ever down."""
        held, down = False, set()
        for _ in range(seconds):
            self.now += 1
            if self.reloading:
                self.reload()
            for number, name in enumerate(self.network.caches):
                if name not in self.silent and self.now % 10 == number % 10:
                    self.stored[Source(name, "")] = Summary(self.now + self.skew, name not in self.idle, None)
            heartbeats = self.listener.look(self.stored, self.now + self.skew, self.now)
            busy = {source.cache: summary.load > 0 for source, summary in self.stored.items()}
            for _ in self.checks():
                self.health = self.tracker.assess(
                    self.now, heartbeats, self.drained, self.tallies.verdicts, busy
                )
                held |= self.health.held_s is not None
                down |= self.down
        return held, down

    def checks(self):
        """Pauses after each, since a controller may look at the verdicts at any moment."""
        yield
        for index, address in enumerate(self.owners):
            at = self.now + index / len(self.owners)
            if str(address) in self.dead:
                self.tallies.failed(address, at, at + 0.001, self.no_route)
            else:
                self.tallies.passed(address, at, at + 0.001)
            yield

    @property
    def down(self):
        return {name for name, state in self.health.states().items() if state == "down"}


def running(addresses=None, **settings):
    fleet = Fleet(addresses, **settings)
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
    fleet.dead = {V4["c02"]}
    assert fleet.run(3) == (True, {"c02"})


def test_a_down_cache_stays_down_over_a_restart_until_it_is_heard_from():
    fleet = running(check={})
    fleet.silent, fleet.dead = {"c00"}, {V4["c01"]}
    fleet.run(35)
    fleet.restart()
    for _ in range(40):
        fleet.run(1)
        assert fleet.down == {"c00", "c01"}
    fleet.silent, fleet.dead = set(), set()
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


def test_a_reload_every_second_changes_no_timer():
    def story(reloading):
        fleet = running(max_hold=100, check={})
        fleet.reloading, seen = reloading, []
        for silent, dead, seconds in [
            ([], ["c01"], 10),
            (NAMES, [], 80),
            (["c05"], [], 90),
            (NAMES, NAMES, 200),
        ]:
            fleet.silent, fleet.dead = set(silent), {V4[name] for name in dead}
            seen += [fleet.run(1) and fleet.health for _ in range(seconds)]
        return seen

    assert story(reloading=True) == story(reloading=False)


def test_a_slow_start_goes_on_from_where_it_is_when_its_length_changes():
    fleet = running(slow_start=50)
    fleet.drained = {"c01"}
    fleet.run(1)
    fleet.drained = set()
    fleet.run(26)
    fleet.settings = HealthSettings(slow_start=500)
    fleet.reload()
    fleet.run(40)
    assert fleet.health.ramps() == {"c01": 3 / 6}
    fleet.run(20)
    assert fleet.health.ramps() == {"c01": 4 / 6}


@pytest.mark.parametrize("absence", ["drained", "dead"])
def test_reports_from_a_cache_that_is_out_show_that_the_path_works(absence):
    fleet = running({name: [V4[name]] for name in NAMES[:2]}, check={})
    getattr(fleet, absence).update({"c00", V4["c00"]})
    fleet.run(5)
    fleet.silent = {"c01"}
    held, down = fleet.run(35)
    assert not held
    assert "c01" in down


def test_a_drained_cache_that_falls_silent_with_the_rest_shows_nothing():
    fleet = running({name: [V4[name]] for name in NAMES[:2]})
    fleet.drained, fleet.silent = {"c00"}, {"c00", "c01"}
    assert fleet.run(60) == (True, set())


def test_a_broken_checker_takes_no_cache_out_from_start_to_end_even_over_a_restart():
    fleet = running(check={})
    fleet.idle = {"c00", "c11"}
    fleet.run(10)
    fleet.dead = set(V4.values())
    assert fleet.run(20) == (False, set())
    before = fleet.health.checks_held_s
    fleet.restart()
    assert fleet.run(10) == (False, set())
    assert fleet.health.checks_held_s == before + 10
    fleet.dead = set()
    assert fleet.run(5) == (False, set())
    assert fleet.health.checks_held_s is None


def test_while_the_checker_is_suspect_the_silent_are_down_and_the_dead_stay_down():
    fleet = running(check={})
    fleet.dead = {V4["c03"]}
    fleet.run(5)
    fleet.dead, fleet.silent = set(V4.values()), {"c07"}
    assert fleet.run(35) == (False, {"c03", "c07"})
    assert fleet.down == {"c03", "c07"}


def test_a_cache_that_died_while_the_checker_was_broken_is_found_afterwards():
    fleet = running(check={})
    fleet.dead = set(V4.values())
    fleet.run(10)
    fleet.dead = {V4["c04"]}
    assert fleet.run(3) == (False, {"c04"})
    assert fleet.health.checks_held_s is None


def test_slow_failures_are_confirmed_though_other_checks_pass_during_each():
    a, b = map(ip_address, ["192.0.2.1", "192.0.2.2"])
    tallies = Tallies()
    tallies.use({a: "a", b: "b"}, 1, 1)
    tallies.failed(b, 0, 1)
    assert tallies.failed(a, 0, 1) == "doubted"
    for second in (1, 2):
        tallies.passed(b, second + 0.5, second + 0.6)
        tallies.failed(a, second, second + 1)
    assert tallies.verdicts[str(a)] == "fails"


@pytest.mark.parametrize("sign", ["silent", "idle"])
def test_every_check_failing_is_believed_once_no_cache_reports_load(sign):
    fleet = running(check={})
    fleet.dead = set(V4.values())
    getattr(fleet, sign).update(NAMES)
    fleet.run(32)
    assert (fleet.down, fleet.health.checks_held_s) == (set(NAMES), None)


def test_one_passing_cache_is_enough_to_believe_that_all_others_fail():
    fleet = running(check={})
    fleet.dead = {V4[name] for name in NAMES[1:]}
    assert fleet.run(3) == (False, set(NAMES[1:]))
    assert fleet.health.checks_held_s is None


@pytest.mark.parametrize(("count", "no_route"), [(12, False), (1, True)])
def test_a_checker_without_ipv6_takes_no_cache_out_even_if_none_reports(count, no_route):
    fleet = Fleet({name: DUAL[name] for name in NAMES[:count]}, check={})
    fleet.dead, fleet.no_route, fleet.silent = set(V6.values()), no_route, set(NAMES)
    assert fleet.run(20) == (False, set())
    assert fleet.health.checks_held_s
    assert fleet.health.dead_addresses == {}
    fleet.dead.add(V4["c00"])
    assert fleet.run(3) == (False, {"c00"})
    fleet.dead.remove(V4["c00"])
    fleet.run(2)
    assert fleet.down == set()
    fleet.settings = HealthSettings(check={"family": "ipv4"})
    fleet.reload()
    assert fleet.run(1) == (False, set())
    assert fleet.health.checks_held_s is None


@pytest.mark.parametrize(
    ("others", "dead", "down"),
    [
        (DUAL, ["192.0.2.1"], False),
        (DUAL, ["192.0.2.1", "192.0.2.99"], False),
        (DUAL, ["2001:db8::1"], False),
        (DUAL, ["192.0.2.1", "192.0.2.99", "2001:db8::1"], True),
        ({"c01": [V4["c01"]]}, ["2001:db8::1"], False),
    ],
)
def test_a_dead_address_is_left_out_and_its_cache_is_down_once_all_are_dead(others, dead, down):
    fleet = running(others | {"c00": ["192.0.2.1", "192.0.2.99", "2001:db8::1"]}, check={})
    fleet.dead = set(dead)
    expected = ({"c00"}, {}) if down else (set(), {"c00": tuple(dead)})
    fleet.run(3)
    assert (fleet.down, fleet.health.dead_addresses) == expected
    fleet.restart()
    fleet.run(1)
    assert (fleet.down, fleet.health.dead_addresses) == expected
    fleet.dead = set()
    fleet.run(2)
    assert (fleet.down, fleet.health.dead_addresses) == (set(), {})


@pytest.mark.parametrize(
    ("after", "drained"),
    [
        ({"new": ["192.0.2.1", "192.0.2.2"]}, ["new"]),
        ({"x": ["192.0.2.1", "192.0.2.9"], "y": ["192.0.2.2"]}, ["x", "y"]),
        ({"old": ["192.0.2.3"], "live": ["192.0.2.1"]}, ["live"]),
        ({"new": ["192.0.2.3", "192.0.2.9"]}, []),
        ({"live": ["192.0.2.3", "192.0.2.1"]}, []),
        ({"old": ["192.0.2.1"], "twin": ["192.0.2.1"]}, []),
    ],
)
def test_a_drain_follows_addresses_to_a_new_name(after, drained):
    before = {"old": ("192.0.2.1", "192.0.2.2"), "live": ("192.0.2.3",)}
    entries = {DRAIN + "old": Entry(7, True, "ann"), DRAIN + "live": Entry(8, False, "bob")}
    assert renamed_drains(network_of(before).fleet, entries, network_of(after).fleet) == [
        ("old", (DRAIN + name, Entry(7, True, "ann, as old"))) for name in drained
    ]


def test_an_address_that_comes_and_goes_with_look_ups_keeps_its_failures():
    dead, live, tallies = ip_address("192.0.2.1"), ip_address("192.0.2.2"), Tallies()
    for now in range(0, 30, 10):
        tallies.use({dead: "pods", live: "pods"}, 2, 3)
        tallies.passed(live, now, now + 1)
        tallies.failed(dead, now + 2, now + 3)
        tallies.use({live: "pods"}, 2, 3)
    tallies.use({dead: "pods"}, 2, 3)
    assert tallies.verdicts == {"192.0.2.1": "fails"}
