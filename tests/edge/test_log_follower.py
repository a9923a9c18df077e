import os

import pytest

from steering.edge import log_follower
from steering.edge.log_follower import LogFollower
from steering.model.errors import SteeringError


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "access.log"
    path.write_bytes(b"from before\n")
    return path


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def drain(follower):
    return [line for lines in iter(follower.read, []) for line in lines if line]


def test_it_starts_at_the_end_and_waits_for_a_half_written_line(log):
    append(log, b"begun before")
    follower = LogFollower(log)
    append(log, b" and ended after\none\ntw")
    assert drain(follower) == [b"one"]
    append(log, b"o\n")
    assert drain(follower) == [b"two"]


def test_a_renamed_log_is_read_for_as_long_as_the_server_writes_to_it(log):
    follower = LogFollower(log)
    append(log, b"one\n")
    old = log.rename(log.with_suffix(".1"))
    assert drain(follower) == [b"one"]
    append(log, b"two\n")
    assert drain(follower) == [b"two"]
    append(old, b"late\n")
    assert drain(follower) == [b"late"]


def test_a_log_that_is_renamed_and_back_is_not_read_twice(log):
    follower = LogFollower(log)
    old = log.rename(log.with_suffix(".1"))
    assert drain(follower) == []
    old.rename(log)
    append(log, b"one\n")
    assert drain(follower) == [b"one"]


@pytest.mark.parametrize("count", [1, 100], ids=["shorter", "already longer"])
def test_a_truncated_log_is_read_from_its_start(log, count):
    follower = LogFollower(log)
    append(log, b"half")
    drain(follower)
    log.write_bytes(b"new\n" * count)
    assert drain(follower) == [b"new"] * count


def test_the_hole_that_a_writer_leaves_after_truncation_is_passed_over(log):
    with log.open("wb", buffering=0) as writer:
        follower = LogFollower(log)
        writer.write(b"old\n" * 100_000)
        drain(follower)
        os.truncate(log, 0)
        writer.write(b"new\n")
    assert drain(follower) == [b"new"]


def test_an_endless_line_is_dropped(log):
    follower = LogFollower(log)
    append(log, b"x" * 2_000_000 + b"\nnext\n")
    assert drain(follower) == [b"next"]


def test_a_log_that_appears_later_is_read_from_its_start_and_one_that_goes_is_let_go(tmp_path, monkeypatch):
    log = tmp_path / "later.log"
    follower = LogFollower(log)
    assert (drain(follower), follower.is_open) == ([], False)
    append(log, b"one\n")
    assert (drain(follower), follower.is_open) == ([b"one"], True)
    log.unlink()
    monkeypatch.setattr(log_follower, "LINGER_S", -1)
    assert (drain(follower), follower.is_open) == ([], False)


def test_a_backlog_can_be_skipped(log):
    follower = LogFollower(log)
    append(log, b"old\n" * 100 + b"ha")
    assert (follower.skip_backlog(beyond=1000), follower.skip_backlog(beyond=100)) == (0, 402)
    append(log, b"lf\nnew\n")
    assert drain(follower) == [b"new"]


def test_what_cannot_be_a_log_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, reason in (
        ("pipe", "not a regular file"),
        (".", "not a regular file"),
        ("no/log", "No such file"),
    ):
        with pytest.raises(SteeringError, match=reason):
            LogFollower(tmp_path / name)
