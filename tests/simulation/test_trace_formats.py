import json
from datetime import UTC, datetime

import pytest

from controller.simulation.profile import read_profile
from controller.simulation.trace_formats import TraceReader
from steering.model.errors import SteeringError
from tests.simulation.files import invoke, means, write, write_config

NOON = datetime(2030, 1, 31, 12, tzinfo=UTC).timestamp()
CLIENT, HOST = "198.51.100.7", "a.cdn.example.com"
COMMON = f'{CLIENT} - - [31/Jan/2030:13:00:00 +0100] "GET /x?y HTTP/1.1" 200 1000'
AGENT = f"{CLIENT}\t{HOST}\tGET\t200\t1250\tMISS\tclient\t1000\t/x?y"
RECORD = {
    "client": CLIENT,
    "host": HOST,
    "status": 200,
    "bytes": 1250,
    "cache": "HIT",
    "size": 1000,
    "path": "/x?y",
}


@pytest.fixture
def read(tmp_path):
    def run(text, times=None):
        (tmp_path / "t").write_text(text, errors="surrogateescape")
        reader = TraceReader(tmp_path / "t", times)
        return list(reader), " ".join(reader.notes)

    return run


FORMATS = {
    "common": (COMMON, NOON, ""),
    "combined": (COMMON + ' "-" "a \\"b\\", caf\udce9"', NOON, ""),
    "with a user": (COMMON.replace("- -", "- a b"), NOON, ""),
    "vhost_combined": (f'{HOST}:443 {COMMON} "-" "-"', NOON, HOST),
    "behind proxies": (COMMON.replace(" - -", ", 10.0.0.1, 10.0.0.2 - -"), NOON, ""),
    "through syslog": (f"Jan 31 13:00:00 web-1 nginx[7]: {COMMON}", NOON, ""),
    "from a pod": (f"2030-01-31T12:00:00.1Z stdout F {COMMON}", NOON, ""),
    "from docker": (f"2030-01-31T12:00:00.1Z {COMMON}", NOON, ""),
    "from compose": (f"nginx-1  | {COMMON}", NOON, ""),
    "after a crash": (COMMON[:20] + "\0" * 500 + COMMON, NOON, ""),
    "varnishncsa": (COMMON.replace("/x", f"http://{HOST}:6081/x") + ' "-" "curl/8"', NOON, HOST),
    "agent": (AGENT, 0, HOST),
    "agent with no range": (AGENT.replace("\t1000", "\t1000 -"), 0, HOST),
    "agent as JSON": (json.dumps(RECORD), 0, HOST),
    "JSON through floats": (json.dumps(RECORD | {"bytes": 1000.0, "size": 1000.0}), 0, HOST),
    "nginx as JSON": (
        json.dumps(
            {"msec": str(NOON), "remote_addr": CLIENT, "request_uri": "/x?y", "body_bytes_sent": "1000"}
        ),
        NOON,
        "",
    ),
    "usual names": (f"Timestamp,Client IP,Host,Path,Bytes\n{NOON},{CLIENT},{HOST},/x?y,1000", NOON, HOST),
    "own names first": (
        f"time,client,host,domain,object,size\n{NOON},{CLIENT},b,{HOST},/x?y,1000",
        NOON,
        HOST,
    ),
    "date and URL": (f"date,time,ip,url,bytes\n31/1/2030,12:00,{CLIENT},https://{HOST}/x?y,1000", NOON, HOST),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_request(read, name):
    text, time, host = FORMATS[name]
    assert read(text) == ([(time, CLIENT, host, "/x?y", 1000)], "")


@pytest.mark.parametrize("client", ["2001:db8::7", "2001:db8:1:2:3:4:5:6", "::ffff:198.51.100.7"])
def test_an_ipv6_client_is_told_from_what_comes_before_it(read, client):
    line = COMMON.replace(CLIENT, client)
    requests, _ = read(f"{line}\n{HOST} {line}\n2030-01-31 13:00:00 {line}")
    assert [request[1:3] for request in requests] == [(client, ""), (client, HOST), (client, "")]


def test_what_a_log_has_besides_requests_is_left_out_and_counted(read):
    others = [COMMON.replace("GET", "POST"), COMMON.replace("GET /x?y HTTP/1.1", r"\x16\x03"), COMMON[:30]]
    requests, notes = read("\n".join([COMMON, *others, COMMON]))
    assert len(requests) == 2
    assert "1 line that cannot be read" in notes and "t:4: " in notes and "2 lines for other things" in notes
    others = [AGENT.replace("client", "peer"), AGENT.replace("/x?y", "/.steering/health")]
    assert [request.time for request in read("\n".join([AGENT, *others, AGENT]))[0]] == [0, 1]


def test_a_long_download_may_be_logged_late_but_logs_in_the_wrong_order_are_refused(read):
    early = COMMON.replace("13:00", "11:00") + "\n"
    assert {request.time for request in read(f"{COMMON}\n{early}{COMMON}")[0]} == {NOON}
    with pytest.raises(SteeringError, match=r"t:101: time: goes back"):
        read(f"{COMMON}\n{early * 200}")


def table(*times):
    return "time,client,object\n" + "".join(f'"{time}",c,/x\n' for time in times)


@pytest.mark.parametrize(
    "text",
    [
        "2030-01-31T12:00:00Z",
        "2030/01/31 12:00",
        "2030-01-31 12:00:00 UTC",
        "31/01/2030 12:00:00",
        "1/31/30 12:00 PM",
        "1/31/2030 12:00:00 AM -12:00",
        "31.01.2030 12:00",
        "31-Jan-2030 06:30:00.0 -0530",
        "January 31, 2030 12:00",
    ],
)
def test_dates_are_read_as_spreadsheets_write_them(read, text):
    assert read(table(text))[0][0].time == NOON


@pytest.mark.parametrize(
    ("times", "style", "seconds"),
    [
        (["01/02/2030 10:00", "01/02/2030 11:00"], None, 3600),
        (["01/02/2030", "02/02/2030", "13/02/2030"], None, 86400),
        (["01/02/2030", "02/02/2030", "02/13/2030"], None, 31 * 86400),
        (["01.02.2030", "02.02.2030"], None, 86400),
        (["01/02/2030", "02/02/2030"], "month-first", 31 * 86400),
        (["47514.5", "47514.500694444"], "days", 60),
        (["47514.5", "47515.5000", "50000"], None, 1),
        (["5e-05", ".50005"], None, 0.5),
        (["1900000000000", "1900000002000"], "milliseconds", 2),
    ],
)
def test_other_rows_or_the_option_settle_an_ambiguous_time(read, times, style, seconds):
    first, second, *_ = read(table(*times), style)[0]
    assert second.time - first.time == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (table("01/02/2030", "02/02/2030"), "t:3: time: 02/02/2030 may have the day or the month first"),
        (table("47514.5", "47514.500694"), "t:2: time: 47514.5 may be seconds, or a spreadsheet's days"),
        (table("1.9E+09"), "a spreadsheet has rounded it"),
        (table("31/02/2030"), "must be seconds, or a date"),
        (table("12:00:00"), "must be seconds, or a date"),
        ("time,client,path,Size,size\n", "two columns are called size"),
        ("time,client,object\n1,c,caf\udce9\n", "t:2: byte 0xE9 is not UTF-8"),
        (json.dumps({"client": CLIENT, "file": "/x"}), "t:1: has the keys client, file, but no path"),
        ("\x7fELF\0\0\0", "t:1: holds a zero byte"),
        (table(*range(200)) + "\0", "t:202: holds a zero byte"),
        ("Jan 31 kernel: hello", "may also be an access log"),
    ],
    ids=lambda value: value[-25:],
)
def test_what_is_ambiguous_or_missing_is_named(read, text, error):
    with pytest.raises(SteeringError, match=error):
        read(text)


def test_a_profile_takes_the_same_dates(tmp_path):
    path = write(tmp_path / "p.csv", "Date;Time;Count\n12/1/2030;23:59;1\n13/1/2030;0:00;4\n")
    assert read_profile(path, 3600)[::30].tolist() == [0.25, 0.625, 1]


def test_times_in_whole_minutes_do_not_overstate_the_demand(tmp_path):
    rows = "".join(f"31/1/2030 12:0{minute},paris,/x\n" * 1200 for minute in range(2))
    files = ("-c", write_config(tmp_path), "--trace", write(tmp_path / "t", "time,client,object\n" + rows))
    notes = json.loads(invoke("trace", *files, "--policy", "closest", "--json").stdout)["notes"]
    assert "Demand peaks at 10% of the capacity; --peak scales it." in notes


def test_a_log_with_no_times_is_replayed_at_a_stated_load(tmp_path):
    files = ("-c", write_config(tmp_path), "--trace", write(tmp_path / "t", f"{AGENT}\n" * 20))
    words = " ".join(invoke("trace", *files, "--policy", "closest").stdout.split())
    assert "has no times" in words and "is set at 80%" in words
    assert means("trace", *files, "--policy", "closest", "--peak", 0.1)[None, "closest"][
        "miss_ratio"
    ] == pytest.approx(0.05)
