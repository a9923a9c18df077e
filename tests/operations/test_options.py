"""The times, lengths and shares that a drain is given."""

import time
from datetime import UTC, datetime

import pytest

from steering.cli.drain_options import parse_length, parse_share, parse_time
from steering.model.errors import SteeringError

NOW = datetime(2030, 1, 10, 12, tzinfo=UTC)


@pytest.fixture(autouse=True)
def in_berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "in_utc"),
    [
        ("22:00", "2030-01-10 21:00"),
        ("3:30", "2030-01-11 02:30"),
        ("12:30Z", "2030-01-10 12:30"),
        ("2030-07-01 22:00", "2030-07-01 20:00"),
        ("2030-07-01T22:00:00-05:00", "2030-07-02 03:00"),
        ("2030-07-01 22:00:00 UTC", "2030-07-01 22:00"),
    ],
)
def test_a_time_without_a_zone_is_local(text, in_utc):
    assert f"{parse_time(text, NOW):%F %R %Z}" == f"{in_utc} UTC"


@pytest.mark.parametrize(
    "text", ["", "tonight", "25:00", "2030-07-01", "2030-02-30 10:00", "0001-01-01 00:00"]
)
def test_a_bad_time_gets_the_allowed_forms(text):
    with pytest.raises(SteeringError, match="--at: must be a time such as 22:00"):
        parse_time(text, NOW)


@pytest.mark.parametrize("text", ["2030-03-31 02:30", "2030-10-27 02:30"])
def test_a_local_time_that_comes_twice_or_never_is_refused(text):
    with pytest.raises(SteeringError, match="clocks change"):
        parse_time(text, NOW)


def test_shares_and_lengths_need_their_units():
    assert [parse_share("10%"), parse_share(".5"), parse_length("1h30m")] == [0.1, 0.5, 5400]
    for parse, texts in (
        (parse_share, ("10", "100%", "-1%", "nan", "")),
        (parse_length, ("2", "0s", "-1h", "2y")),
    ):
        for text in texts:
            with pytest.raises(SteeringError, match="such as"):
                parse(text)
