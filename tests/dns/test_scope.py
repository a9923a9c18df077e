import random
from ipaddress import ip_network

import dns.edns
import pytest
from dns.rcode import FORMERR, NOERROR

from tests.dns.in_process import VIDEO, ZONE, make_query, plan_of, scope_of, texts, world

OWNERS = {"198.18.1.1": "ga", "198.18.2.1": "gb", "198.18.3.1": "gc", "203.0.113.10": "default"}


@pytest.fixture
def desk(make_desk):
    return make_desk(plan_of({("default", VIDEO): {"origin": 1}}))


def whose(desk, subnet, source="192.0.2.200", name=VIDEO):
    reply = desk.ask(name, subnet=subnet, source=source)
    return OWNERS[texts(reply.answer)[-1]], scope_of(reply) if subnet else None


@pytest.mark.parametrize(
    ("subnet", "expected"),
    [
        ("10.79.6.0/24", ("ga", 19)),
        ("10.79.55.0/24", ("gb", 24)),
        ("10.79.55.7/32", ("gb", 24)),
        ("198.51.101.0/24", ("default", 24)),
        ("2001:db8:a:b00::/56", ("gb", 56)),
        ("2001:db8:c::9/128", ("gc", 125)),
        pytest.param("10.79.0.0/16", ("ga", 19), id="a prefix too short to tell gets a longer scope"),
        pytest.param("203.0.113.0/24", ("default", 25), id="so does one half of which is listed"),
        pytest.param("::ffff:10.79.55.0/120", ("gb", 120), id="IPv4-mapped"),
    ],
)
def test_the_longest_prefix_wins_and_the_scope_is_the_widest_that_holds_one_group(desk, subnet, expected):
    assert whose(desk, subnet, source="203.0.113.200") == expected


@pytest.mark.parametrize("source", ["10.79.55.1", "::ffff:10.79.55.1", "2001:db8:a:b00::1"])
@pytest.mark.parametrize(
    ("subnet", "scope"),
    [
        (None, None),
        ("0.0.0.0/0", 0),
        ("::/0", 0),
        ("127.0.0.0/24", 8),
        ("10.78.0.0/24", 16),
        ("fe80::/56", 10),
    ],
)
def test_with_no_usable_subnet_the_resolvers_address_decides(desk, source, subnet, scope):
    assert whose(desk, subnet, source) == ("gb", scope)


def test_a_private_subnet_from_a_private_resolver_gets_the_default(desk):
    assert whose(desk, "192.168.1.0/24", "127.0.0.1") == ("default", 16)


def test_a_static_cname_into_a_steered_name_has_the_steered_scope(desk):
    assert whose(desk, "10.79.55.0/24", name=f"www.{ZONE}") == ("gb", 24)
    answer = desk.ask(f"www.{ZONE}").answer
    assert [records.name.to_text() for records in answer] == [f"www.{ZONE}.", f"{VIDEO}."]


@pytest.mark.parametrize(("name", "type_"), [("ns1", "A"), ("nothing", "A"), ("v4", "AAAA"), ("www", "TXT")])
def test_static_and_negative_answers_have_scope_0(desk, name, type_):
    assert scope_of(desk.ask(f"{name}.{ZONE}", type_, subnet="10.79.55.0/24")) == 0


def test_no_scope_takes_in_another_groups_network(desk):
    listed = {ip_network(n): name for name, group in world()["groups"].items() for n in group["networks"]}
    generator = random.Random(1)
    for _ in range(400):
        near = generator.choice(list(listed))
        address = int(near.network_address) ^ generator.getrandbits(generator.randrange(near.max_prefixlen))
        subnet = type(near)((address, generator.randint(1, near.max_prefixlen)), strict=False)
        group, scope = whose(desk, str(subnet))
        shared = type(near)((subnet.network_address, scope), strict=False)
        touching = [n for n in listed if n.version == shared.version and n.overlaps(shared)]
        around = max((n for n in touching if n.supernet_of(shared)), key=lambda n: n.prefixlen, default=None)
        assert listed.get(around, "default") == group
        assert all(listed[n] == group for n in touching if not n.supernet_of(shared))


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(["0001"], id="cut short"),
        pytest.param(["0003 18 00 0a4f37"], id="unknown family"),
        pytest.param(["0001 21 00 0a4f370000"], id="prefix beyond the family"),
        pytest.param(["0001 18 00 0a4f"], id="too few bytes"),
        pytest.param(["0001 18 00 0a4f3700"], id="too many bytes"),
        pytest.param(["0001 17 00 0a4f37"], id="bits beyond the prefix"),
        pytest.param(["0001 18 18 0a4f37"], id="a scope in a query"),
        pytest.param(["0001 18 00 0a4f37"] * 2, id="twice"),
    ],
)
def test_a_malformed_subnet_is_formerr_with_opt(desk, options):
    reply = desk.ask(VIDEO, options=[dns.edns.GenericOption(8, bytes.fromhex(text)) for text in options])
    assert (reply.rcode(), reply.edns, list(reply.options)) == (FORMERR, 0, [])


def test_the_empty_subnet_that_dig_sends_is_echoed(desk):
    reply = desk.exchange(make_query(VIDEO, options=[dns.edns.GenericOption(8, bytes(4))]).to_wire())
    assert (reply[3], reply[-8:]) == (NOERROR, bytes.fromhex("0008 0004 0000 00 00"))
