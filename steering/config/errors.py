"""Mistakes in the user's files, gathered so that they are all reported at once."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import NamedTuple

from steering.model.errors import SteeringError

MAX_LISTED = 100
"""Mistakes shown for one file. More than that are usually one mistake, repeated."""


class ConfigError(SteeringError):
    """One or more mistakes, a line each."""

    def __init__(self, *mistakes: str) -> None:
        super().__init__(*mistakes)
        self.mistakes: Sequence[str] = mistakes

    def __str__(self) -> str:
        return "\n".join(self.mistakes)


class Place(NamedTuple):
    source: str
    """A file, or an environment variable."""
    line: int = 0
    key: str = ""

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source

    def says(self, text: str) -> str:
        """A message such as `steering.yaml:14: caches.fra-1: TEXT`, always on one line."""
        return escaped(": ".join(filter(None, (str(self), self.key, text))))


class Findings:
    """Errors and warnings, listed by file and line whatever the order in which they are found."""

    def __init__(self) -> None:
        self._errors, self._warnings = _Log("mistakes"), _Log("warnings")
        self._absorbed: list[str] = []

    def error(self, place: Place, text: str) -> None:
        self._errors.add(place, text)

    def warn(self, place: Place, text: str) -> None:
        self._warnings.add(place, text)

    @contextmanager
    def absorbing(self, *fatal: type[ConfigError]) -> Iterator[None]:
        """Carry on after a step that fails, unless with a `fatal` error, and keep its mistakes."""
        try:
            yield
        except fatal:
            raise
        except ConfigError as error:
            self._absorbed += error.mistakes

    def include(self, other: "Findings") -> None:
        self._errors.include(other._errors)
        self._warnings.include(other._warnings)
        self._absorbed += other._absorbed

    @property
    def count(self) -> int:
        """The number of errors so far, without the warnings."""
        return self._errors.total + len(self._absorbed)

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.lines())

    @property
    def errors(self) -> list[str]:
        return [*self._errors.lines(), *self._absorbed]

    def raise_errors(self) -> None:
        if self.count:
            raise ConfigError(*self.errors)


class _Log:
    def __init__(self, noun: str) -> None:
        self.counts: Counter[str] = Counter()
        self._noun, self.total = noun, 0
        self._kept: dict[str, list[tuple[int, str]]] = {}

    def add(self, place: Place, text: str) -> None:
        self.counts[place.source] += 1
        self.total += 1
        if self.counts[place.source] <= MAX_LISTED:
            self._kept.setdefault(place.source, []).append((place.line, place.says(text)))

    def include(self, other: "_Log") -> None:
        for source, kept in other._kept.items():
            self._kept[source] = [*self._kept.get(source, ()), *kept][:MAX_LISTED]
        self.counts.update(other.counts)
        self.total += other.total

    def lines(self) -> Iterator[str]:
        for source, kept in self._kept.items():
            yield from dict.fromkeys(text for _, text in sorted(kept, key=lambda entry: entry[0]))
            if more := self.counts[source] - len(kept):
                yield Place(source).says(f"and {more:,} more {self._noun}")


def escaped(text: str) -> str:
    """On one line, with whatever is not printable written as an escape."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shown(text: str) -> str:
    """The user's text, cut to a length that fits in a message."""
    return text if len(text) <= 80 else f"{text[:77]}..."


def suggestion(word: str, names: Iterable[str]) -> str:
    """A message's ending that offers the nearest name; empty if none is near."""
    by_folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(shown(word).casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[nearest[0]]}?" if nearest else ""


def no_such(kind: str, name: str, known: Iterable[str]) -> str:
    """As `unknown`, in the words of the API."""
    close = get_close_matches(name[:253], list(known), n=1)
    return f"no {kind} is called {name[:253]!r}" + (f"; did you mean {close[0]!r}?" if close else "")


def unknown(kind: str, name: str, names: Iterable[str]) -> str:
    return f"unknown {kind} {shown(name)}{suggestion(name, names)}" if name else "is empty"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(items: Sequence[object]) -> str:
    """The first three, as in "a, b, c and 5 more"."""
    return ", ".join(map(str, items[:3])) + (f" and {len(items) - 3:,} more" if len(items) > 3 else "")
