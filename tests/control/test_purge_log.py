"""The log of purges, in a real store that loses its data, and as an agent follows it."""

import pytest

from controller.purging.log import PurgeLog, TooManyPurges
from steering.config.sections.redis import RedisSettings
from steering.edge.purger import Purger
from steering.model.errors import SteeringError
from steering.store.store import Store
from tests.support.processes import spawning
from tests.support.servers import Server

DAY = 86_400


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("purges")
    with spawning(folder) as spawn:
        yield Server(folder / "redis", spawn).start()


class Controllers:
    """Logs that share a store and a clock."""

    def __init__(self, server, folder):
        server.client.flushall()
        self.now, self._folder = 1_900_000_000.0, folder
        self._stored = Store.open(RedisSettings(url=server.url), folder).purges

    def start(self, name):
        (self._folder / name).mkdir(exist_ok=True)
        log = PurgeLog(self._stored, self._folder / name, lambda: self.now)
        log.sync()
        return log


@pytest.fixture
def controllers(server, tmp_path):
    return Controllers(server, tmp_path)


class Cache:
    """An agent's view of a log, and the cache that it purges."""

    def __init__(self):
        self.purged, self.fault = [], None
        self._purger = Purger(self, self, "")

    def follow(self, log):
        self._log = log
        self._purger.catch_up()
        purged, self.purged = self.purged, []
        return purged

    def get_purges(self, done, instance, trouble, wait_s):
        self._log.sync()
        return done, self._log.after(done)

    def last_done(self):
        return 0

    def purge(self, last, purges):
        if self.fault:
            raise SteeringError(self.fault)
        self.purged += ["everything"] if purges is None else [url for own in purges for url in own.urls]


def add(log, *urls):
    return log.add(urls, False, "test")


def test_a_restarted_controller_restores_the_purges_that_the_store_has_lost(controllers, server):
    log, present, away = controllers.start("a"), Cache(), Cache()
    add(log, "h/1"), add(log, "h/2")
    assert present.follow(log) == ["h/1", "h/2"]
    assert not log.file.confirm(10)
    server.client.flushall()
    controllers.start("a")
    other = controllers.start("b")
    assert (present.follow(other), away.follow(other)) == ([], ["h/1", "h/2"])


def test_a_purge_that_comes_back_after_later_ones_reaches_a_cache_that_has_done_those(controllers, server):
    first, cache = controllers.start("a"), Cache()
    add(first, "h/lost")
    server.client.flushall()
    controllers.now += 5
    second = controllers.start("b")
    add(second, "h/later")
    assert cache.follow(second) == ["h/later"]
    first.sync()
    assert cache.follow(second) == ["h/lost"]
    first.sync()
    assert first.purges == second.purges and len(first.purges) == 2


@pytest.mark.parametrize(("days", "purged"), [(6.9, ["h/2", "h/3"]), (7.1, ["everything"])])
def test_a_cache_that_has_missed_a_purge_that_is_no_longer_kept_empties_itself(controllers, days, purged):
    log, present, away = controllers.start("a"), Cache(), Cache()
    add(log, "h/1"), away.follow(log), add(log, "h/2"), present.follow(log)
    controllers.now += days * DAY
    add(log, "h/3")
    assert (present.follow(log), away.follow(controllers.start("b"))) == (["h/3"], purged)


def test_a_purge_that_fails_is_tried_again(controllers):
    log, cache = controllers.start("a"), Cache()
    add(log, "h/1")
    cache.fault = "Permission denied"
    assert cache.follow(log) == []
    cache.fault = None
    assert cache.follow(log) == ["h/1"]


@pytest.mark.parametrize(("count", "size"), [(600, 1), (10, 1000)])
def test_the_rate_is_limited_over_all_controllers(controllers, count, size):
    logs = controllers.start("a"), controllers.start("b")
    for number in range(count):
        add(logs[number % 2], *(f"h/{n}" for n in range(size)))
    with pytest.raises(TooManyPurges, match="600 purges or 10,000 URLs a minute"):
        add(logs[0], "h/more")
    controllers.now += 61
    assert add(logs[0], "h/more").urls == ("h/more",)
