"""The coordinated-caching paper's worked example (its section 3.2 and table 1), and device caches."""

import pytest

from controller.simulation.cooperation.gateway import Gateway

A, B, C, D = range(4)
EXAMPLE = [(station, key) for key in [A] * 4 + [B] * 3 + [C] * 2 + [D] for station in range(3)]
ONE_BY_ONE = [[request] for request in EXAMPLE]
ALL_AT_ONCE = [EXAMPLE]


def tally(held, windows, *, link=2, ask_peers=True, coalesce=False, device_storage=0):
    # In the example a link carries one object to both peers: 2, as equation 1 has it.
    gateway = Gateway(held, link=link, ask_peers=ask_peers, coalesce=coalesce, device_storage=device_storage)
    for window in windows:
        gateway.serve(window)
    return gateway.tally


@pytest.mark.parametrize("windows", [ONE_BY_ONE, ALL_AT_ONCE])
def test_stations_that_all_keep_the_top_object_match_the_paper(windows):
    result = tally([[A]] * 3, windows, ask_peers=False)
    assert (result.requests, result.origin_fetches / 30, result.hops(2) / 30) == (30, 0.6, 1.8)


@pytest.mark.parametrize("coalesce", [False, True])
def test_requests_that_never_overlap_match_the_paper_with_or_without_filtration(coalesce):
    result = tally([[A], [B], [C]], ONE_BY_ONE, coalesce=coalesce)
    assert (result.origin_fetches / 30, result.hops(2) / 30) == (0.1, 1.5)


def test_full_links_send_half_of_a_burst_to_the_origin():
    result = tally([[A], [B], [C]], ALL_AT_ONCE)
    # The paper has this sum, and misprints its value as 0.2.
    assert result.origin_fetches == 4 + 5 + 6
    assert result.hops(2) / 30 == 1.9
    assert result.link_full == 15 - 3


def test_filtration_fetches_each_object_of_a_burst_once():
    result = tally([[A], [B], [C]], ALL_AT_ONCE, coalesce=True)
    assert (result.origin_fetches, result.peer_fetches, result.link_full) == (1, 3, 0)
    # The paper's 17 hops count a, b and c twice on the way up, although its gateway asks for each once.
    assert result.hops(2) == 17 - 3


def test_a_station_that_does_not_cooperate_never_asks_a_peer():
    assert tally([[A], [B]], [[(0, B)]], ask_peers=False).origin_fetches == 1


def test_devices_serve_their_own_cell_once_the_reply_has_come():
    windows = [[(0, D), (0, D)], [(0, D)], [(1, D)]]
    assert tally([[A], [B]], windows, device_storage=1).origin_fetches == 3


def test_devices_keep_nothing_that_came_from_a_peer():
    assert tally([[A], [B]], [[(0, B)], [(0, B)]], device_storage=1).peer_fetches == 2


def test_every_cell_that_waited_for_one_origin_fetch_keeps_the_object():
    result = tally([[A], [B]], [[(0, D), (1, D)]] * 2, coalesce=True, device_storage=1)
    assert (result.origin_fetches, result.station_fetches) == (1, 2)


def test_devices_drop_the_least_recently_used_object():
    windows = [[(0, key)] for key in (A, B, A, C, A, B)]
    assert tally([[]], windows, device_storage=2).origin_fetches == 4
