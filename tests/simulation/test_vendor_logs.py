"""The stock logs of CDNs and proxies, as their makers' docs give them, and any other by `--fields`."""

import json

import pytest

from controller.simulation.trace import Trace
from controller.simulation.trace_formats import TraceReader, parse_fields
from steering.model.errors import SteeringError
from tests.simulation.files import invoke, write, write_config
from tests.support.needs import real_data

NOON, CLIENT, HOST = 1896091200, "198.51.100.7", "a.cdn.example.com"
CLOUDFLARE = {
    "ClientIP": CLIENT,
    "ClientRequestHost": HOST,
    "ClientRequestMethod": "METHOD",
    "ClientRequestPath": "/x",
    "ClientRequestURI": "/x?y",
    "EdgeResponseBytes": 1000,
}
FASTLY = {
    "timestamp": "2030-01-31T12:00:00+0000",
    "client_ip": CLIENT,
    "host": HOST,
    "url": "/x?y",
    "request_method": "METHOD",
    "response_body_size": 1000,
    "fastly_server": "a",
    "fastly_is_edge": True,
}
CADDY = {
    "remote_ip": "10.0.0.1",
    "client_ip": CLIENT,
    "method": "METHOD",
    "host": f"{HOST}:8443",
    "uri": "/x?y",
}
TRAEFIK = {
    "ClientAddr": f"{CLIENT}:5000",
    "ClientHost": f"{CLIENT}, 10.0.0.1",
    "DownstreamContentSize": 1000,
    "RequestHost": HOST,
    "RequestMethod": "METHOD",
    "RequestPath": "/x?y",
    "time": "2030-01-31T12:00:00Z",
}
NGINX = {"time_local": "31/Jan/2030:12:00:00 +0000", "remote_addr": CLIENT, "http_host": HOST}
HAPROXY = (
    f"{CLIENT}:33317 [31/Jan/2030:12:00:00.000] web~ pool/a 10/0/30/69/109 200 1000 - - ---- 1/1/1/1/0 0/0"
)
CLOUDFRONT = (
    "date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem cs-uri-query x-host-header"
)
FRONT_CELLS = ["2030-01-31", "12:00:00", "FRA2", "1000", CLIENT, "METHOD", "d1.example", "/x", "y", HOST]
LOGS = {
    "W3C extended log from CloudFront": f"#Version: 1.0\n#Fields: {CLOUDFRONT}\n" + "\t".join(FRONT_CELLS),
    "JSON lines from CloudFront": json.dumps(dict(zip(CLOUDFRONT.split(), FRONT_CELLS, strict=True))),
    "a W3C extended log,": "#Software: IIS\n#Fields: date time cs-method cs-uri-stem cs-uri-query c-ip"
    f' cs(User-Agent) cs-host sc-bytes\n2030-01-31 12:00:00 METHOD /x y {CLIENT} "a b" {HOST} 1000',
    "from Cloudflare": json.dumps(CLOUDFLARE | {"EdgeStartTimestamp": NOON * 10**9}),
    "from Cloudflare,": json.dumps(CLOUDFLARE | {"EdgeStartTimestamp": "2030-01-31T12:00:00Z"}),
    "from Fastly": json.dumps(FASTLY),
    "from Fastly,": f"<134>2030-01-31T12:00:00Z cache-fra1 logs[1]: {json.dumps(FASTLY)}",
    "from Caddy": json.dumps({"ts": NOON + 0.0, "request": CADDY | {"headers": {"A": ["b"]}}, "size": 1000}),
    "from Traefik": json.dumps(TRAEFIK),
    "from nginx": json.dumps(
        NGINX | {"request": "METHOD /x?y HTTP/1.1", "bytes_sent": 1240, "body_bytes_sent": 1000}
    ),
    "HAProxy": f'Jan 31 12:00:00 lb haproxy[7]: {HAPROXY} {{{HOST}|curl}} {{}} "METHOD /x?y HTTP/1.1"',
    "HAProxy's": f'{HAPROXY} "METHOD https://{HOST}/x?y HTTP/2.0"',
    "Squid": f"{NOON}.000     87 {CLIENT} TCP_MISS/200 1000 METHOD http://{HOST}/x?y"
    " - HIER_DIRECT/192.0.2.1 a/b",
    "S3": f"79a5 {HOST} [31/Jan/2030:12:00:00 +0000] {CLIENT} - 3E57 REST.METHOD.OBJECT x"
    ' "METHOD /x?y HTTP/1.1" 200 - 1000 5000 7 6 "-" "curl/8" - id SigV4 - AuthHeader a.s3.example TLSv1.3',
    "a table": f"time,ip,host,method,url,bytes\n{NOON},{CLIENT},{HOST},METHOD,/x?y,1000",
}


def read(folder, text, fields=None):
    reader = TraceReader(write(folder / "t", text), None, parse_fields(fields))
    return list(reader), reader.format, " ".join(reader.notes)


@pytest.mark.parametrize("name", LOGS)
def test_each_is_read_as_it_comes_and_named_and_its_posts_are_counted(tmp_path, name):
    *head, line = LOGS[name].split("\n")
    lines = (line.replace("METHOD", method) for method in ("GET", "POST", "HEAD"))
    requests, seen, notes = read(tmp_path, "\n".join([*head, *lines]))
    assert requests == [(NOON, CLIENT, HOST, "/x?y", 1000)] * 2
    assert name in seen
    assert notes == "Left out 1 line for other things than a client's GET or HEAD: 1 POST."


@pytest.mark.parametrize(
    "name", ["caddy.log", "cloudflare.log", "cloudfront.log", "nginx-json.log", "table.csv"]
)
def test_the_real_samples_hold_four_requests_each(name):
    requests = list(TraceReader(real_data(f"logs/{name}"), None))
    assert [(round(r.time) - 1900000000, r.client[-2:], r.path, r.size) for r in requests] == [
        (0, ".7", "/a/1.ts", 1200),
        (20, ".8", "/a/1.ts", 1200),
        (60, "10", "/a/2.ts", 900),
        (100, "12", "/a/1.ts", 1200),
    ]
    assert {request.host for request in requests} == {"video.cdn.example.com"}


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        (
            json.dumps({"at": NOON, "a": {"b": {"Src": CLIENT}}, "to": f"http://{HOST}/x?y", "n": 1000}),
            "time=at, client=a.b.Src,path=to,size=n",
        ),
        (
            f"when;client;Real IP;what;n\n{NOON};b;{CLIENT};//{HOST}/x?y;1000".replace("//", "http://"),
            "time=when,client=Real IP,object=what,size=n",
        ),
        (f"{NOON}.000\t{CLIENT}\t\t1000\t{HOST}\t/x?y", "time=1,client=2,size=4,host=5,path=6"),
        (
            f'[2030-01-31 12:00:00] "GET /x?y HTTP/2" 1000 "[{CLIENT}]:80" {HOST}',
            "time=1,request=2,size=3,client=4,domain=5",
        ),
    ],
)
def test_the_option_names_the_fields_of_any_other(tmp_path, text, fields):
    assert read(tmp_path, text, fields)[0] == [(NOON, CLIENT, HOST, "/x?y", 1000)]


@pytest.mark.parametrize(
    ("text", "fields", "error"),
    [
        ("", "clinet=a", "each FIELD is one of"),
        ("", "client=0", "a number from 1"),
        (json.dumps(FASTLY), "size=octets", "but no octets"),
        (LOGS["a table"], "size=octets", "no column is called octets"),
    ],
)
def test_a_mistake_in_the_option_is_named(tmp_path, text, fields, error):
    with pytest.raises(SteeringError, match=error):
        read(tmp_path, text, fields)


def test_a_providers_files_may_be_joined_in_any_order(tmp_path):
    def file(hour):
        return (
            LOGS["W3C extended log from CloudFront"].replace("METHOD", "GET").replace("12:", f"{hour}:")
            + "\n"
        )

    trace = Trace(write(tmp_path / "t", file(14) * 150 + file(12) * 150 + file(13)), None)
    assert (next(trace.chunks())["time"] - NOON).tolist() == [0] * 150 + [3600] + [7200] * 150
    assert trace.seconds == 7200


def test_the_command_says_which_format_it_saw_and_what_it_left_out(tmp_path):
    lines = [FASTLY | {"request_method": "GET", "fastly_is_edge": edge} for edge in (True, False)]
    trace = write(tmp_path / "t", "\n".join(map(json.dumps, lines)))
    done = invoke("trace", "-c", write_config(tmp_path), "--trace", trace, "--policy", "closest", "--json")
    notes = " ".join(json.loads(done.stdout)["notes"])
    assert "Read the trace as JSON lines from Fastly, with time=timestamp, client=client_ip" in notes
    assert "1 of the kind peer" in notes


CLF = '[31/Jan/2030:12:00:00 +0000] "GET /x?y HTTP/1.1" 200 1000'
GET = CADDY | {"method": "GET"}


@pytest.mark.parametrize(
    "line",
    [
        f"<134>2030-01-31T12:00:00Z cache-a Log[1]: {HOST} {CLIENT} - - {CLF}",
        f'<134>2030-01-31T12:00:00Z cache-a Log[1]: {HOST} {CLIENT} "-" "-" {CLF}',
        f'{HAPROXY} {{203.0.113.9}} "GET https://{HOST}/x?y HTTP/2.0"',
        "2030/01/31 12:00:00.000\tINFO\thttp.log.access\thandled\t"
        + json.dumps({"request": GET, "size": 1000}),
        json.dumps(NGINX | {"uri": "/index.php", "request": "GET /x?y HTTP/1.1", "body_bytes_sent": 1000}),
        "#Fields: time c-ip cs-uri sc-bytes cs-host\n" + f"{NOON}\t{CLIENT}\t/x?y\t1000\t{HOST} ",
    ],
)
def test_no_field_is_taken_from_what_only_looks_like_it(tmp_path, line):
    assert read(tmp_path, line)[0] == [(NOON, CLIENT, HOST, "/x?y", 1000)]


def test_caddys_errors_are_no_requests(tmp_path):
    lines = (
        json.dumps({"ts": NOON, "logger": f"http.log.{own}", "request": GET}) for own in ("access.a", "error")
    )
    requests, _, notes = read(tmp_path, "\n".join(lines))
    assert len(requests) == 1 and "1 of the kind error" in notes
