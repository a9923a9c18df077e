import gzip
import tracemalloc

import pytest
from pytest import approx

from controller.simulation import trace
from steering.model.errors import SteeringError
from tests.simulation.files import HEADER, invoke, means, write, write_config
from tests.support.needs import real_data

ROWS = (
    "0,198.51.100.1,a.cdn.example.com,/x,1000\n"
    "1,paris,A.cdn.example.com,/x,1000\n"
    "2,198.51.100.200,a.cdn.example.com,/x,1000\n"
    "3,paris,elsewhere.example,/x,1000\n"
    "25.5,paris,b.cdn.example.com,/x,1000\n"
)


@pytest.fixture
def replay(tmp_path):
    def run(content, *options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        files = ("-c", write_config(tmp_path), "--trace", tmp_path / "t.csv")
        return means("trace", *files, "--policy", "closest", *options)[None, "closest"]

    return run


@pytest.mark.parametrize(
    "content",
    [
        HEADER + ROWS,
        gzip.compress((HEADER + ROWS).encode()),
        ("\ufeffRequests\n\n" + HEADER.upper() + ROWS + "\n").replace("\n", "\r\n"),
        (HEADER + ROWS).replace(",", " ; ").replace("25.5", "25,5").encode("utf-16"),
        "".join(",".join(reversed(line.split(","))) + "\n" for line in (HEADER + ROWS).splitlines()),
    ],
    ids=["plain", "gzip", "windows", "semicolons", "reordered"],
)
def test_a_small_trace_gives_the_figures_worked_out_by_hand(replay, content):
    figures = replay(content)
    assert (figures["unserved_share"], figures["miss_ratio"], figures["latency_ms"]) == (0, 0.75, 12.5)


def test_a_cache_turns_away_what_is_beyond_its_capacity(replay):
    rows = "".join(f"{n / 400},paris,a.cdn.example.com,/x,125000\n" for n in range(4000))
    assert replay(HEADER + rows)["unserved_share"] == approx(0.75, abs=0.02)
    assert replay(HEADER + rows, "--unit", "mbit")["unserved_share"] == approx(0.75, abs=0.02)
    assert replay(HEADER + rows, "--peak", "0.4")["unserved_share"] == 0


def test_storage_bounds_what_a_cache_holds(replay):
    rows = "".join(f"{n},paris,a.cdn.example.com,/{n % 2},1000\n" for n in range(10))
    assert [replay(HEADER + rows, "--storage", size)["miss_ratio"] for size in ("1KB", "2KB")] == [
        1,
        approx(0.2),
    ]


def test_the_user_is_told_when_names_were_hashed(tmp_path):
    path = write(tmp_path / "t.csv", HEADER + "0,17,www.example.org,/x,\n")
    words = " ".join(invoke("trace", "-c", write_config(tmp_path), "--trace", path).stdout.split())
    assert all(note in words for note in ("hashed onto its groups", "hashed onto its domains", "no size"))


def test_the_user_is_told_of_clients_in_no_group(tmp_path):
    path = write(tmp_path / "t.csv", HEADER + ROWS + "26,192.0.2.99,a.cdn.example.com,/x,1\n" * 2)
    words = " ".join(invoke("trace", "-c", write_config(tmp_path), "--trace", path).stdout.split())
    assert "2 requests from clients in no group" in words


@pytest.mark.parametrize(
    ("content", "error"),
    [
        ("", "t.csv: is empty"),
        (HEADER, "t.csv: holds no requests"),
        (HEADER + ROWS + "soon,c,d,o,1\n", "t.csv:7: time: must be seconds"),
        (HEADER + "1700000000000,c,d,o,1\n", "t.csv:2: time: .*not milliseconds"),
        (HEADER + "0,c,d,o,-1\n", "t.csv:2: size"),
        (HEADER + "0,c,d,,1\n", "t.csv:2: object"),
        (HEADER + "0,c,d,/a,b,1\n", "t.csv:2: has 6 cells"),
        (HEADER + "9000,c,d,o,1\n0,c,d,o,1\n", "t.csv:3: .*sort the trace"),
        (gzip.compress((HEADER + ROWS).encode())[:-12], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("t.csv") else "",
)
def test_a_bad_trace_is_refused_with_its_line(replay, content, error):
    with pytest.raises(SteeringError, match=error):
        replay(content)


@pytest.mark.slow
def test_chunks_neither_change_the_result_nor_let_memory_grow(replay, tmp_path, monkeypatch):
    def rows(count):
        return HEADER + "".join(f"{n / 300},paris,a.cdn.example.com,/{n},1000\n" for n in range(count))

    options = ("--storage", "10KB", "--interval", "20s", "--peak", "0.1")
    whole = replay(rows(2000), *options)
    monkeypatch.setattr(trace, "CHUNK", 300)
    assert replay(rows(2000), *options) == approx(whole)
    peaks = []
    for count in (2000, 20_000):
        path = write(tmp_path / "long.csv", rows(count))
        tracemalloc.start()
        means("trace", "-c", tmp_path / "steering.yaml", "--trace", path, "--policy", "closest", *options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 18_000 * 8


@pytest.mark.slow
def test_on_the_recorded_video_trace_greedy_serves_more_than_closest():
    path = real_data("traces/youtube.csv.gz")
    results = means("edge-trace", "--trace", path, "--seeds", 1, "--policy", "greedy", "--policy", "closest")
    assert results[None, "greedy"]["unserved_share"] < results[None, "closest"]["unserved_share"] / 2


def test_requests_under_an_alias_are_replayed_as_its_domains(tmp_path):
    config = write_config(tmp_path)
    listed = "a.cdn.example.com: {aliases: [elsewhere.example], "
    write(config, config.read_text().replace("a.cdn.example.com: {", listed))
    files = ("-c", config, "--trace", write(tmp_path / "t.csv", HEADER + ROWS))
    # Four requests from 10 ms away, one of them under the alias, and one from 20 ms.
    assert means("trace", *files, "--policy", "closest")[None, "closest"]["latency_ms"] == approx(12)
