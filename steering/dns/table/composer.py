"""Puts the answers for a split together from those of its caches, straight from the split's text.

A plan may bring a hundred thousand new splits, so this is the one loop that has to be fast.
"""

import struct
from array import array
from collections.abc import Callable, Mapping, Sequence

Part = tuple[bytes, bytes]
"""One cache's part of an answer: its pair in `Shape.holders`, and the indexes of its records."""

ENTRY = struct.Struct("=II")
"""One flow's two values in `Answers.starts`, for A and for AAAA."""


class Composer(dict[int, bytes]):
    """The entry for each split, by its index in `texts`, for domains that are answered alike."""

    def __init__(
        self,
        texts: Sequence[bytes],
        parts: Sequence[Mapping[bytes, Part | None] | int],
        templates: Mapping[bytes, bytes],
        words: "array[int]",
        otherwise: Callable[[int], bytes],
    ) -> None:
        """`parts` has, for each IP version, the parts by the text of a cache and its units, or a fixed start.

        `otherwise` makes the entry for a split that is more than the sum of its parts.
        """
        self._texts, self._parts, self._templates = texts, parts, templates
        self._words, self._otherwise = words, otherwise

    def __missing__(self, number: int) -> bytes:
        text = self._texts[number]
        held, starts = text[1:-4].split(b"],["), []
        for parts in self._parts if len(held) > 1 and text.endswith(b"]],0") else ():
            if isinstance(parts, int):
                starts.append(parts)
            elif answer := self._compose(held, parts):
                starts.append(len(self._words))
                self._words.frombytes(answer)
        entry = self[number] = ENTRY.pack(*starts) if len(starts) == 2 else self._otherwise(number)
        return entry

    def _compose(self, held: list[bytes], parts: Mapping[bytes, Part | None]) -> bytes:
        holders = indexes = b""
        for pair in held:
            if (part := parts[pair]) is None:
                return b""
            holders += part[0]
            indexes += part[1]
        return self._templates[holders] + indexes
