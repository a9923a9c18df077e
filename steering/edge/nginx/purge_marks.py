"""Tells a running nginx of purges, without a reload, through symbolic links that `$realpath_root` follows.

Each link in `purges` leads to an empty file in `purges/marks`, whose name is all that matters:

- `state` leads to the id of the last purge, followed by `.begun` until its files are gone. Peers compare it.
- A link in `lanes` leads to the last purge of any URL that hashes onto it. The store compares it before and
  after a fetch. With one link for all, every purge would keep every fetch under way from being stored.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

LANES = 50
_WORD, _MULTIPLIER = 0xFFFFFFFF, 0x5BD1E995


class PurgeMarks:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "purges"

    def create(self) -> None:
        for folder in (self._path, self._path / "marks", self._path / "lanes"):
            folder.mkdir(parents=True, exist_ok=True)
            # nginx's workers may be another user, and store nothing unless they can follow the links.
            folder.chmod(0o755)
        links = ("state", *(f"lanes/{lane}" for lane in range(LANES)))
        self._point([link for link in links if not (self._path / link).exists()], "0")

    def last_done(self) -> int:
        """The id of the last purge that has ended; 0 if there is none."""
        with suppress(OSError, ValueError):
            return int((self._path / "done").read_text())
        return 0

    def begin(self, last: int, urls: Iterable[bytes] | None) -> None:
        """`urls` are as nginx has them, without a scheme. None stands for all."""
        lanes = range(LANES) if urls is None else set(map(lane_of, urls))
        # The state goes first, so that a fetch which finds its lane changed asks only peers that have purged.
        self._point(["state", *(f"lanes/{lane}" for lane in lanes)], f"{last}.begun")

    def end(self, last: int) -> None:
        before = (self._path / "state").readlink()
        self._point(["state"], str(last))
        (self._path / "done.next").write_text(str(last))
        (self._path / "done.next").replace(self._path / "done")
        # nginx may just have read the old link, so its mark stays until the next time.
        used = {before.name, str(last), *(link.readlink().name for link in (self._path / "lanes").iterdir())}
        for mark in (self._path / "marks").iterdir():
            if mark.name not in used:
                mark.unlink()

    def _point(self, links: Iterable[str], mark: str) -> None:
        (self._path / "marks" / mark).touch()
        draft = self._path / "link.next"
        for link in links:
            draft.unlink(missing_ok=True)
            draft.symlink_to(f"{'../' * link.count('/')}marks/{mark}")
            draft.replace(self._path / link)


def lane_shares() -> list[str]:
    """The entries of the `split_clients` block that `lane_of` follows."""
    return [*(f"{100 // LANES}% {lane}" for lane in range(LANES - 1)), f"* {LANES - 1}"]


def lane_of(url: bytes) -> int:
    return min(_murmur2(url) // (_WORD // LANES), LANES - 1)


def _murmur2(data: bytes) -> int:
    """MurmurHash2 with a seed of 0, which is the hash of `split_clients`."""
    value, whole = len(data), len(data) - len(data) % 4
    for start in range(0, whole, 4):
        word = int.from_bytes(data[start : start + 4], "little") * _MULTIPLIER & _WORD
        value = (value * _MULTIPLIER ^ (word ^ word >> 24) * _MULTIPLIER) & _WORD
    if tail := data[whole:]:
        value = (value ^ int.from_bytes(tail, "little")) * _MULTIPLIER & _WORD
    value = (value ^ value >> 13) * _MULTIPLIER & _WORD
    return value ^ value >> 15
