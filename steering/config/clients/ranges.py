"""Builds the sorted ranges in which an address's group is looked up.

A layer is what one source says, such as the listed networks or a GeoIP database: ranges that cover all of
IPv4 or IPv6, each with a group or `UNMATCHED`. `flatten` makes a layer, and `overlay` stacks two.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, MutableSequence
from itertools import chain

from steering.model.clients import Ranges

UNMATCHED = -2
"""In place of a group: this layer says nothing here, and the one below shows through."""


def compact_list(bits: int) -> MutableSequence[int]:
    """A list for numbers of up to `bits` bits, of machine words where they fit."""
    return array("I") if bits <= 32 else array("Q") if bits <= 64 else []


def uniform(bits: int, group: int) -> Ranges:
    return Ranges(bits, [0], [group])


def flatten(bits: int, networks: Iterable[tuple[int, int, int]]) -> Ranges:
    """A layer from distinct (start, length, group) networks in ascending order. The longest prefix wins."""
    starts, groups = compact_list(bits), array("i")
    position = 0
    # The networks that enclose `position`, outermost first, each as (end, group).
    around = [((1 << bits) + 1, UNMATCHED)]
    for start, length, group in chain(networks, [(1 << bits, bits, UNMATCHED)]):
        while position < start:
            end, outer = around[-1]
            if end > position and (not groups or groups[-1] != outer):
                starts.append(position)
                groups.append(outer)
            if end > start:
                position = start
            else:
                position = max(position, end)
                around.pop()
        around.append((start + (1 << bits - length), group))
    return Ranges(bits, starts, groups)


def overlay(top: Ranges, bottom: Ranges) -> Ranges:
    """`top`, with `bottom` wherever `top` is `UNMATCHED`."""
    starts, groups = compact_list(top.bits), array("i")
    ends = iter(chain(top.starts, [1 << top.bits]))
    next(ends)
    last = None
    for start, end, group in zip(top.starts, ends, top.groups, strict=True):
        first = stop = 0
        if group == UNMATCHED:
            first = bisect_right(bottom.starts, start)
            stop = bisect_left(bottom.starts, end, first)
            group = bottom.groups[first - 1]
        if group != last:
            starts.append(start)
            groups.append(last := group)
        if first < stop:
            starts.extend(bottom.starts[first:stop])
            groups.extend(bottom.groups[first:stop])
            last = groups[-1]
    return Ranges(top.bits, starts, groups)
