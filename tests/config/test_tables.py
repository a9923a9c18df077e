import csv
import gzip
from ipaddress import ip_address
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from steering.config.load import load_config
from steering.config.tables.demand import read_demand
from steering.config.tables.latency import read_latency
from steering.config.tables.reader import open_table
from steering.config.tables.rows import format_row, split_rows
from steering.model.network import Network
from steering.model.topology import Domain, Group
from tests.config.writing import CONFIG, load, refused, write

NETWORK = Network.of(
    {name: Domain(name) for name in ("a.example", "*.live.example")},
    {},
    {name: Group(name) for name in ("zürich", "007", "a, b")},
)
CLEAN = "group,domain,load\nzürich,a.example,1234.5\n007,a.example,2.125\n"


def demand(content):
    Path("demand.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_demand(Path("demand.csv"), NETWORK)


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\ngroup;domain;load\nzürich;a.example;1234,5\n007;a.example;2,125\n",
    "German thousands": "group;domain;load\nzürich;a.example;1.234,5\n007;a.example;2,125\n",
    "French thousands": "group;domain;load\nzürich;a.example;1\xa0234,5\n007;a.example;2,125\n",
    "English thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "header case and order": "LOAD,Note,Group,Domain\n1234.5,x,zürich,A.example.\n2.125,,007,a.example\n",
    "titles and blanks": f"Demand, May\n,,\n\n{CLEAN}\n , ,\n",
    "comments": CLEAN.replace("\n007", '\n# it,"is\n007'),
    "comments after a row": CLEAN.replace("\n", '  # it, "is\n'),
    "comments in a cell of their own": CLEAN.replace("5\n", "5,# new, big\n"),
    "a note of two lines": CLEAN.replace("load", "load,note").replace(".5", '.5,"one,\n""two"", three" '),
    "usual names": CLEAN.replace("domain", "Host"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "quotes": CLEAN.replace("007", '"007"').replace(",a.example", ', "a.example" '),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "two files joined": CLEAN.replace("\n007", "\n\ufeffgroup,domain,load\n007"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(way):
    assert demand(SAVED[way]) == {("zürich", "a.example"): 1234.5, ("007", "a.example"): 2.125}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_config_reads_the_same_from_windows(encoding):
    clean = load(groups="{zürich: }")
    CONFIG.write_bytes(CONFIG.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_config(CONFIG, {}) == clean


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "group;domain;load\n007;a.example;1.234\n",
            ":2: load: 1.234 may mean 1.234 or 1234; write 1.2340 or 1234",
        ),
        ('group,domain,load\n007,a.example,"1,234"\n', ":2: load: 1,234 may mean 1.234 or 1234"),
        ("group;domain;load\n007;a.example;1,5\nzürich;a.example;1.234\n", ":3: load: 1.234 may mean"),
        ("group,domain,load\n007,a.example,1,5\n", ":2: has 4 cells, but the header has 3"),
        (CLEAN.encode("cp1252"), ":2: byte 0xFC is not UTF-8"),
        (b"PK\x03\x04rest", ": is a workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], ": is damaged or cut short"),
        ("", ": is empty; it needs the header group,domain,load"),
        ("007,a.example,1\n", ":1: has no header"),
        ("group,domain,laod\n", ":1: the header has group, domain, laod, but no load; did you mean load?"),
        ("group,domain,load,Load\n", ":1: two columns are called load"),
        ("007,a.example,1\ngroup,domain,load\n", ":1: may be data or a title"),
        (
            'group,domain,load,note\n007,a.example,1,"open\nzürich,a.example,2,\n',
            ":2: a quote is never closed",
        ),
        ('group,domain,load,note\n007,a.example,1,"open\n', ":2: a quote is never closed"),
        ("group,host,hostname,load\n", ":1: host and hostname may both be the domain; rename one to domain"),
        (CLEAN + "007,A.example,3\n", ":4: 007 and A.example are already on line 3"),
        (CLEAN + "default,a.exampel,3\n", ":4: domain: unknown domain a.exampel; did you mean a.example?"),
        (CLEAN + "default,a.example\n", ":4: load: is empty"),
        (CLEAN + "default,a.example,-1\n", ":4: load: must be at least 0, got -1"),
        (CLEAN + "default,a.example,nan\n", ":4: load: must be a number, got nan"),
        (CLEAN + "default,a.example,1e999\n", ":4: load: 1e999 is too large"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith(":") else "",
)
def test_a_bad_or_ambiguous_table_says_where_and_why(content, message):
    (mistake,) = refused(demand, content)
    assert mistake.startswith(f"demand.csv{message}")


def test_thousands_are_read_as_such_where_another_number_shows_the_style():
    loads = demand("group;domain;load\n007;a.example;1.234\nzürich;a.example;2.000,5\n")
    assert list(loads.values()) == [1234, 2000.5]
    loads = demand('group,domain,load\n007,a.example,"1,234"\nzürich,a.example,2.5\n')
    assert list(loads.values()) == [1234, 2.5]


def test_hosts_under_one_wildcard_are_summed():
    loads = demand('group,domain,load\n"a, b",x.live.example,1\n"a, b",*.live.example,2\n')
    assert loads == {("a, b", "*.live.example"): 3}


def test_a_mistake_on_many_rows_is_listed_once_and_hides_no_later_one():
    rows = "".join(f"zurich,{n}.live.example,1\n" for n in range(500))
    assert refused(demand, f"group,domain,load\n{rows}007,a.example,x\n") == [
        "demand.csv:2: group: unknown group zurich; did you mean zürich? "
        "(also on lines 3, 4, 5 and 496 more)",
        "demand.csv:502: load: must be a number, got x",
    ]


def test_reading_stops_after_a_hundred_different_mistakes():
    mistakes = refused(
        demand, "group,domain,load\n" + "".join(f"007,{n}.live.example,x{n}\n" for n in range(500))
    )
    assert (len(mistakes), mistakes[-1]) == (101, "demand.csv:102: stopped here, after 100 mistakes")


def test_rows_come_with_their_first_line_and_missing_optional_columns_are_empty():
    Path("t.csv").write_text('Title\nB,a\n\n"two\n# lines",1\n3,2\n')
    with open_table(Path("t.csv"), ("a", "b"), optional=("c",)) as table:
        assert list(table) == [(4, ["1", "two\n# lines", ""]), (6, ["2", "3", ""])]


def test_a_group_may_exist_only_in_the_networks_table():
    files = {"n.csv": "network,group\n10.0.0.0/8,no\n", "l.csv": "Group;Cache;RTT (ms)\nno;fra-1;7,5\n"}
    assert load(files, networks_file="n.csv", latency_file="l.csv").network.reach("no") == {"fra-1": 7.5}


def test_an_unreadable_networks_table_does_not_make_its_groups_unknown():
    write({"l.csv": "group,cache,rtt_ms\nno,fra-1,7\n"}, networks_file="n.csv", latency_file="l.csv")
    assert refused(load_config, CONFIG, {}) == ["n.csv: cannot be read: No such file or directory"]


def networks(rows, header="network,group,note"):
    return load({"n.csv": f"{header}\n{rows}"}, networks_file="n.csv")


@pytest.mark.parametrize(
    "later",
    [
        '10.2.0.0/16,b,\n10.3.0.0/16,c,"a, quoted cell"\n',
        '10.2.0.0/16,b,\n10.3.0.0/16,c,""\n10.4.0.0/16,d,"x"\n',
        '"10.2.0.0/16",b\n',
        '2001:db8::/32,b,a rack of 19"\n',
        '10.2.0.0/16,b,",x"\n',
    ],
)
def test_a_stray_quote_swallows_no_row(later):
    (mistake,) = refused(networks, f'10.0.0.0/16,a,"two\nlines"\n10.1.0.0/16,a,"old office\n{later}')
    assert mistake.startswith("n.csv:4: a quote is left open")


@pytest.mark.parametrize(
    ("cells", "group", "is_pointed_out"),
    [
        ("berlin  # the new office", "berlin", False),
        ("berlin\t# the new office", "berlin", False),
        ('"berlin" # the new office', "berlin", False),
        ("berlin,see # 5, and # 6", "berlin", False),
        ("Shop #12", "Shop #12", False),
        ("Shop # 12", "Shop # 12", True),
        ('"a # b"', "a # b", True),
        ("berlin #new", "berlin #new", True),
        ("berlin # new, big", "berlin # new", True),
    ],
)
def test_a_hash_after_a_group_is_a_comment_or_is_pointed_out(cells, group, is_pointed_out):
    config = networks(f"203.0.113.0/25,{cells}\n")
    assert config.clients.locate(ip_address("203.0.113.1"))[0] == group
    assert any("is read as one name" in warning for warning in config.warnings) == is_pointed_out


@given(st.text(" ,;\"'#=+-@a1", min_size=1).filter(lambda text: text == text.strip()))
def test_what_is_written_is_read_back_and_holds_no_formula(name):
    line = format_row(("10.0.0.0/8", name))
    assert list(split_rows("t", [line], ",", 2, 0)) == [(1, ["10.0.0.0/8", name])]
    for delimiter in ",;":
        assert not any(
            cell.lstrip().startswith(tuple("=+-@")) for cell in next(csv.reader([line], delimiter=delimiter))
        )


def latency(text, groups=("berlin", "paris"), caches=("fra-1", "ams-1")):
    Path("l.csv").write_text(text)
    return read_latency(Path("l.csv"), groups, caches)


@pytest.mark.parametrize(
    "matrix",
    [
        "Source,fra-1,ams-1\nberlin,9,13.5\nparis,,11\n",
        ",berlin,paris\nfra-1,9\nams-1,13.5,11\n",
        "Pings, May\n\ngroup;ams-1;fra-1;\nparis;11 ms;n/a;\nberlin;13,5 ms;9 ms;\n",
        "cache\tberlin\tparis\nfra-1\t9\t-\nams-1\t13.5\t11\n",
        "group/cache,fra-1,ams-1\nberlin,9,13.5 # by fibre\nparis,,11\n",
    ],
)
def test_a_latency_matrix_is_read_either_way_round(matrix):
    assert latency(matrix) == {("berlin", "fra-1"): 9, ("berlin", "ams-1"): 13.5, ("paris", "ams-1"): 11}


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (",fra-1,ams1\nberlin,9,13\nparis,1,2\n", "l.csv:1: cache: unknown cache ams1; did you mean ams-1?"),
        (",fra-1,ams-1\nberlni,9,13\n", "l.csv:2: group: unknown group berlni; did you mean berlin?"),
        (",fra-1,ams-1\nberlin,9,slow\n", "l.csv:2: rtt_ms: must be a number, got slow"),
        (",fra-1\nberlin,9\nberlin,8\n", "l.csv:3: berlin and fra-1 are already on line 2; keep one row"),
        (",fra-1,fra-1\nberlin,9,8\n", "l.csv:2: berlin and fra-1 are already on line 2; keep one row"),
        (
            "fra-1,ams-1\nberlin,9,\n",
            "l.csv:1: starts with fra-1, but the first column is for the rows' names; "
            "put an empty cell before it",
        ),
        (",FRA-1\nberlin,9\n", "l.csv:1: cache: unknown cache FRA-1; did you mean fra-1?"),
    ],
)
def test_a_bad_matrix_says_where_and_why(matrix, message):
    assert refused(latency, matrix) == [message]


def test_rows_with_no_header_are_not_taken_for_a_matrix():
    (mistake,) = refused(latency, "berlin,fra-1,9\n")
    assert mistake.startswith("l.csv:1: has no header") and "may also be a matrix" in mistake


def test_where_groups_and_caches_share_names_a_matrix_must_say_which_way_it_runs():
    names, cells = ("a", "b"), ",a,b\na,1,{}\nb,3,1\n"
    assert "write group or cache in the first cell" in refused(latency, cells.format(2), names, names)[0]
    assert latency("Cache" + cells.format(2), names, names)["a", "b"] == 3
    assert latency("Group" + cells.format(2), names, names)["a", "b"] == 2
    assert latency(cells.format(3), names, names)["a", "b"] == 3
