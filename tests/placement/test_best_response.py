from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.placement.best_response import Placement, Region

CACHES, OBJECTS = "ABCDE", range(6)
regions = st.lists(
    st.builds(
        Region,
        st.dictionaries(st.sampled_from(OBJECTS), st.integers(0, 20).map(float)),
        st.sets(st.sampled_from(CACHES), min_size=1),
    ),
    max_size=7,
)
rooms = st.fixed_dictionaries({cache: st.integers(0, 3) for cache in CACHES})
sizes = st.fixed_dictionaries({key: st.integers(1, 3) for key in OBJECTS})
holdings = st.dictionaries(st.sampled_from(CACHES), st.sets(st.sampled_from(OBJECTS), max_size=3))


def hits(regions, *holdings):
    return sum(
        rate
        for region in regions
        for key, rate in region.popularity.items()
        if any(key in held.get(cache, ()) for held in holdings for cache in region.caches)
    )


@given(regions, rooms, sizes, holdings, holdings, st.sampled_from([0, 0.5]))
def test_every_move_raises_the_potential_and_fits(regions, room, sizes, fixed, start, stickiness):
    placement = Placement(regions, room, sizes=sizes, fixed=fixed, start=start, stickiness=stickiness)
    last = hits(regions, fixed, placement.held())
    for _ in placement.moves():
        now = hits(regions, fixed, placement.held())
        assert now > last
        last = now
    for cache, keys in placement.held().items():
        assert sum(sizes[key] for key in keys) <= room[cache]


@given(regions, rooms, holdings, holdings)
def test_at_the_end_no_cache_can_gain_by_any_other_choice(regions, room, fixed, start):
    held = Placement(regions, room, fixed=fixed, start=start).settle()
    for cache in CACHES:
        best = max(hits(regions, fixed, held | {cache: keys}) for keys in combinations(OBJECTS, room[cache]))
        assert best <= hits(regions, fixed, held)


@given(regions, rooms, sizes)
def test_a_settled_placement_does_not_move_again(regions, room, sizes):
    held = Placement(regions, room, sizes=sizes).settle()
    assert list(Placement(regions, room, sizes=sizes, start=held).moves()) == []


def test_a_cache_counts_one_that_covers_its_region_from_the_far_side():
    middle = Region({"a": 3.0, "b": 2.0}, ["left", "right"])
    assert sorted(Placement([middle], {"left": 1, "right": 1}).settle().values()) == [["a"], ["b"]]


@pytest.mark.parametrize(
    ("stickiness", "expected"), [(0, {"A": ["y"], "B": ["x"]}), (2, {"A": ["x"], "B": ["y"]})]
)
def test_two_caches_trade_objects_where_neither_could_gain_alone(stickiness, expected):
    between = Region({"x": 10.0, "y": 10.0}, ["A", "B"])
    regions = [Region({"x": 1.0, "y": 2.0}, ["A"]), between, Region({"x": 2.0, "y": 1.0}, ["B"])]
    placement = Placement(regions, {"A": 1, "B": 1}, start={"A": ["x"], "B": ["y"]}, stickiness=stickiness)
    assert placement.settle() == expected


def test_an_object_gives_way_only_to_a_clearly_better_one():
    def kept(rate):
        region = Region({"old": 1.0, "new": rate}, ["A"])
        return Placement([region], {"A": 1}, start={"A": ["old"]}, stickiness=0.5).settle()["A"]

    assert (kept(1.4), kept(1.6)) == (["old"], ["new"])


def test_the_number_of_turns_can_be_bounded():
    region = Region(dict.fromkeys(OBJECTS, 1.0), CACHES)
    assert list(Placement([region], dict.fromkeys(CACHES, 1)).moves(max_rounds=0)) == []
