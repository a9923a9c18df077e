"""A real gdnsd on a folder, and our answers from what that folder is migrated to."""

from collections import Counter
from pathlib import Path

import dns.query
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from steering.config.load import load_config
from steering.migrate.folder import migrate
from steering.model.plan import CachePlan, Plan
from tests.dns.in_process import Desk, make_query, make_table
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.site import NOT_YET

ZONE = "example.com"
HEAD = "@ 3600 SOA ns1 root 1 7200 1800 1209600 900\n@ NS ns1\n@ NS ns.example.net.\nns1 A 192.0.2.53\n"

PLACES = {
    "berlin": ("EU", "DE", ["BE"], "Berlin", 52.5, 13.4),
    "munich": ("EU", "DE", ["BY"], "Munich", 48.1, 11.6),
    "oslo": ("EU", "NO", [], "Oslo", 59.9, 10.7),
    "dover": ("EU", "GB", ["ENG", "KEN"], "Dover", 51.1, 1.3),
    "leeds": ("EU", "GB", ["ENG", "LDS"], "Leeds", 53.8, -1.5),
    "moscow": ("EU", "RU", [], "Moscow", 55.8, 37.6),
    "kazan": ("EU", "RU", [], "Kazan", 55.8, 49.1),
    "omsk": ("AS", "RU", [], "Omsk", 55.0, 73.4),
    "tokyo": ("AS", "JP", [], "Tokyo", 35.7, 139.7),
    "dallas": ("NA", "US", ["TX"], "Dallas", 32.8, -96.8),
    "austin": ("NA", "US", ["TX"], "Austin", 30.3, -97.7),
    "fresno": ("NA", "US", ["CA"], "Fresno", 36.7, -119.8),
    "boston": ("NA", "US", ["MA"], "Boston", 42.4, -71.1),
    "lima": ("SA", "PE", [], "Lima", -12.0, -77.0),
    "somewhere": ("OC", "AU", [], None, None, None),
}
CLIENTS = [
    *(f"198.18.{number}.0/24" for number in range(len(PLACES))),
    *(f"2001:db8:{number:x}::/56" for number in (0, 9)),
    *("198.19.0.0/24", "203.0.113.0/25", "203.0.113.128/25", "198.18.0.128/25", "2001:db8:ff::/56"),
]


def write_database(path):
    writer = MMDBWriter(6, "GeoIP2-City", ipv4_compatible=True)
    for number, (continent, country, parts, city, north, east) in enumerate(PLACES.values()):
        record = {"continent": {"code": continent}, "country": {"iso_code": country}}
        record |= {"subdivisions": [{"iso_code": code} for code in parts]} if parts else {}
        if city:
            record |= {"city": {"names": {"en": city}}, "location": {"latitude": north, "longitude": east}}
        writer.insert_network(IPSet([f"198.18.{number}.0/24", f"2001:db8:{number:x}::/48"]), record)
    path.parent.mkdir(exist_ok=True)
    writer.to_db_file(str(path))


def write_folder(folder, config="", records="", options="", files=None):
    """With options that keep a gdnsd inside the folder, on a port of its own."""
    own = f"listen => 127.0.0.1:{free_port()}, run_dir => {folder}/run, state_dir => {folder}/state"
    written = {"config": f"options => {{ {own} {options} }}\n{config}", f"zones/{ZONE}": HEAD + records}
    for name, text in ({"state/admin_state": ""} | written | (files or {})).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).symlink_to(text) if isinstance(text, Path) else (folder / name).write_text(text)
    if "City.mmdb" in config:
        write_database(folder / "geoip/City.mmdb")
    return folder


def start_gdnsd(spawn, folder, port):
    process = spawn(need_program("gdnsd", "gdnsd"), "-c", folder, "start", cwd=folder)

    def is_up():
        assert process.popen.poll() is None, process.log
        return dns.query.udp(make_query(ZONE, "SOA"), "127.0.0.1", port=port, timeout=0.05)

    wait_for(is_up, "gdnsd", ignoring=NOT_YET)
    return process


def summary(reply, name):
    """The records at the name itself, since gdnsd follows no CNAME; or else the response code."""
    own = [records for records in reply.answer if str(records.name).lower() == f"{name}."]
    return (
        frozenset(line.lower() for records in own for line in records.to_text().splitlines()) or reply.rcode()
    )


class Pair:
    """gdnsd, and the migrated config."""

    def __init__(self, folder, spawn):
        self.folder, self.output = folder, folder.with_name(f"{folder.name}-migrated")
        self.migration = migrate(folder, self.output)
        self.notes = [place.says(text).removeprefix(f"{folder}/") for place, text in self.migration.notes]
        self.config = load_config(self.output / "steering.yaml", {})
        self.text, self.port = self.config.path.read_text(), self.config.dns.listen[0].port
        self._spawn, self._process = spawn, None
        self.start()

    def start(self, admin_state=None, down=(), state="down"):
        """Start gdnsd, perhaps with another `admin_state`, and fail these of our sites or caches."""
        if self._process:
            self._process.stop()
        if admin_state is not None:
            (self.folder / "state/admin_state").write_text(admin_state)
        self._process = start_gdnsd(self._spawn, self.folder, self.port)
        network = self.config.network
        failed = {cache for name in down for cache in network.fleet.named(name)}
        caches = {name: CachePlan(state if name in failed else "up", 1, 0) for name in network.caches}
        self.desk = Desk(make_table(self.config, Plan("none", {}, caches, fleet=network.fleet)), "python")

    def theirs(self, name, type_="A", client=None):
        query = make_query(name, type_, subnet=client)
        return summary(dns.query.udp_with_fallback(query, "127.0.0.1", port=self.port, timeout=5)[0], name)

    def ours(self, name, type_="A", client=None):
        return summary(self.desk.ask(name, type_, subnet=client, tcp=True), name)

    def assert_same(self, labels, types=("A", "AAAA"), clients=CLIENTS):
        """Returns the number of different answers that were seen."""
        asked = [
            (f"{label}.{ZONE}".removeprefix("@."), t, c)
            for label in labels.split()
            for t in types
            for c in clients
        ]
        theirs = {question: self.theirs(*question) for question in asked}
        ours = {question: self.ours(*question) for question in asked}
        differences = [
            (*question, ours[question], own) for question, own in theirs.items() if ours[question] != own
        ]
        assert not differences, differences
        return len(set(theirs.values()))

    def shares(self, ask, name, type_):
        """Of clients that pick evenly from their answer; and the answers' sizes."""
        answers, shares = [ask(f"{name}.{ZONE}", type_) for _ in range(1500)], Counter()
        for answer in answers:
            shares.update({line: 1 / len(answer) / len(answers) for line in answer})
        return shares, set(map(len, answers))
