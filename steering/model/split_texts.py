"""A plan's splits, left as the JSON in which they are stored.

A DNS node needs few of them as objects, and making those would take longer than all else that it does with a
plan. A split's *text* is its JSON without the outer brackets: `["a",3],["b",13]],0` has units on two caches,
and none on the origin.
"""

import json
import re
from collections.abc import Sequence
from typing import overload

from steering.model.plan import Split

_NAME = re.compile(rb'"[^"\\\[\]]*"')
_NAMELESS = re.compile(rb'(\["",\d+\](,\["",\d+\])*)?\],\d+')


def text_of(split: Split) -> bytes:
    return json.dumps(split, separators=(",", ":")).encode()[2:-1]


def split_of(text: bytes) -> Split:
    units, origin_units = json.loads(b"[[%s]" % text)
    return Split(tuple(map(tuple, units)), origin_units)


class SplitTexts(Sequence[Split]):
    def __init__(self, texts: list[bytes], nameless: set[bytes]) -> None:
        self.texts, self._nameless = texts, nameless

    @staticmethod
    def read(encoded: bytes) -> "SplitTexts | None":
        """None unless the JSON is spelled as we write it, and no name in it holds a bracket or an escape."""
        nameless = set(_NAME.sub(b'""', encoded)[3:-2].split(b"],[["))
        if encoded[:3] + encoded[-2:] != b"[[[]]" or not all(map(_NAMELESS.fullmatch, nameless)):
            return None
        return SplitTexts(encoded[3:-2].split(b"],[["), nameless)

    def without_names(self) -> list[Split]:
        """Each distinct way in which the units are divided."""
        return list(map(split_of, self._nameless))

    def __len__(self) -> int:
        return len(self.texts)

    @overload
    def __getitem__(self, index: int) -> Split: ...

    @overload
    def __getitem__(self, index: slice) -> list[Split]: ...

    def __getitem__(self, index: int | slice) -> Split | list[Split]:
        return (
            split_of(self.texts[index]) if isinstance(index, int) else list(map(split_of, self.texts[index]))
        )
