"""Periods, samples and corrections."""

import random
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

from controller.budget.forecast import SLOT_S, forecast, no_history, recorded
from controller.budget.meter import advanced, corrected, new_meter
from steering.model.contracts import Contract
from tests.budget.traffic import APRIL

DAY = 86_400
QUOTA, LINK = Contract("quota", 1e12), Contract("percentile", 100, 1.0, 95)


def test_a_month_without_the_reset_day_resets_on_its_last():
    contract, at, days = QUOTA._replace(reset_day=31), datetime(2031, 12, 31, tzinfo=UTC).timestamp(), []
    for _ in range(5):
        start, end = contract.period(at)
        assert contract.period(end - 1) == (start, end) == (at, end)
        days.append(f"{datetime.fromtimestamp(at := end, UTC):%m-%d}")
    assert days == ["01-31", "02-29", "03-31", "04-30", "05-31"]


@pytest.mark.parametrize("length", [1.0, 1.1, 7.3, 60.0, 7.0 * DAY])
def test_durations_follow_each_other_from_the_epoch(length):
    contract = QUOTA._replace(period_s=length)
    end = contract.period(APRIL)[1]
    for _ in range(200):
        assert contract.period(end)[0] == end
        end = contract.period(end)[1]
    assert end / length == pytest.approx(round(end / length), abs=1e-5)


def test_traffic_over_a_periods_end_is_split_between_the_two():
    meter = advanced(new_meter(QUOTA, APRIL - 30), QUOTA, 8.0, False, APRIL + 10)
    assert (meter.last.volume, meter.tally.volume, meter.today[0]) == (30e6, 10e6, 10e6)


@pytest.mark.parametrize("seed", range(3))
def test_the_percentile_is_that_of_the_five_minute_means(seed):
    chance, contract = random.Random(seed), LINK._replace(period_s=2 * DAY)
    start = contract.period(APRIL)[0]
    edges = sorted({0, 2 * DAY, *(chance.randrange(2 * DAY) for _ in range(1500))})
    meter, seconds = new_meter(contract, start), np.zeros(2 * DAY)
    for begin, end in pairwise(edges):
        seconds[begin:end] = mbps = chance.uniform(0, 1000)
        meter = advanced(meter, contract, mbps, False, start + end)
    samples = np.sort(seconds.reshape(-1, 300).mean(axis=1))
    assert meter.last.usage(contract, meter.last.end) == pytest.approx(samples[-1 - len(samples) // 20])


def test_a_percentile_that_is_set_has_used_the_free_samples_so_far():
    at = APRIL + 10 * DAY
    tally = corrected(new_meter(LINK, at), LINK, 700.0, at).tally
    assert (tally.usage(LINK, at), tally.certain(LINK)) == (700, 0)
    assert tally.free_samples(LINK) - len(tally.peaks) == 432 - 145


def test_the_forecast_expects_days_and_weekends_back_but_not_a_surge():
    def usual(at):
        return (100 + 50 * np.sin(2 * np.pi * at / DAY)) * (2 if at // DAY % 7 >= 5 else 1)

    history, now = no_history(), 14 * DAY
    for at in np.arange(0, now + 1, SLOT_S):
        surge = 5000 * (9.5 * DAY <= at < 9.6 * DAY)
        history = recorded(history, np.full(4, usual(at) + surge), at, SLOT_S)
    ahead = forecast(history, np.full(4, usual(now)), now, now + 7 * DAY)
    truth = np.array([usual(at) for at in np.arange(now, now + 7 * DAY, SLOT_S)])
    assert ahead.ahead[:, 0].sum() == pytest.approx(truth.sum(), rel=0.01)
    assert np.mean(np.isclose(ahead.ahead[:, 0], truth)) > 0.98


def test_the_first_forecast_is_that_the_present_goes_on():
    assert forecast(no_history(), np.full(4, 80.0), APRIL, APRIL + DAY).mbit == pytest.approx([80 * DAY] * 4)
