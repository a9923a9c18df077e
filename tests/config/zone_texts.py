"""Seeded zone files in every spelling that the compiled reader takes, and many that it leaves alone."""

import random

from steering.config.zones.records import PlainPile
from tests.support.needs import missing
from tests.support.zones import read_zone

ORIGIN = "cdn.example.com"
HEAD = "@ 300 SOA ns.example.net. root ( 1 2h\n 30M 2w 60 ) ; (\n@ 300 NS ns.example.net.\n$TTL 300\n"

_LABELS = ["a", "b", "WWW", "_x", "x-1", "0/25", "long" * 15, "same-beginning-1", "same-beginning-2"]
_RARE_LABELS = [r"dot\.ted", r"\000", r"\001x", r"\255", "a=b"]
_STRINGS = [
    "plain",
    '"two words"',
    r'"a\"b\\"',
    r'"\065\200"',
    '"a;b(c"',
    '""',
    '"é"',
    "v=spf1",
    "a@b",
    "x" * 255,
]
_TTLS = ["", "60", "1h30m", "0", "1W", "2147483647"]
_ODD = [
    "(",
    ")",
    '"',
    "\\",
    ";",
    "\n",
    " ",
    "\t",
    ".",
    "@",
    "@Z",
    "$",
    "é",
    "\udce9",
    "0",
    "9" * 12,
    "IN",
    "\x7f",
]


def compiled_pile():
    try:
        from steering.config.zones.compiled import CompiledPile
    except ImportError:
        missing("needs the compiled reader: install on Linux, with a C compiler")
    return CompiledPile


def zone_text(seed, odd=False):
    """One that BIND loads, unless it is to be `odd`: then its records may conflict."""
    pick = (generator := random.Random(seed)).choice

    def name(may_leave=True):
        labels = generator.choices(_LABELS * 8 + _RARE_LABELS, k=pick([1, 1, 2, 3]))
        ending = pick(["", "", "", f".{ORIGIN}.", ".CDN.example.COM.", *[".example.net."] * may_leave])
        return pick([".".join(labels) + ending] * 9 + ["@"] * may_leave)

    def number(bits):
        return pick([0, 1, 2**bits - 1, generator.randrange(2**bits)])

    def digits(size):
        text = generator.randbytes(size).hex()
        return pick([text, text.upper(), f"{text[:8]} {text[8:]}", f"( {text[:3]}\n{text[3:]} )"])

    datas = {
        "A": lambda: ".".join(str(pick([0, 1, 255])) for _ in range(4)),
        "AAAA": lambda: pick(["::", "::1", "2001:DB8::a", "::ffff:192.0.2.1", "1:2:3:4:5:6:7:8", "1::"]),
        **dict.fromkeys(["CNAME", "PTR", "NS", "DNAME"], name),
        "MX": lambda: f"{number(16)} {pick([name(), '.'])}",
        "SRV": lambda: f"{number(16)} ( {number(16)} ; weight\n\t{number(16)} ) {name()}",
        "TXT": lambda: " ".join(generator.choices(_STRINGS, k=pick([1, 1, 3]))),
        "CAA": lambda: (
            f"{number(8)} {pick(['issue', 'Iodef'])} " + pick(['"ca.example; a=b"', '""', "plain"])
        ),
        "DS": lambda: f"{number(16)} 13 " + pick([f"1 {digits(20)}", f"2 {digits(32)}"]),
        "NAPTR": lambda: f'{number(16)} 1 "u" "E2U+sip" "" {name()}',
        "SSHFP": lambda: f"4 2 {digits(32)}",
        "TLSA": lambda: f"3 1 1 {digits(32)}",
        "HINFO": lambda: "cpu os",
        "TYPE65280": lambda: r"\# 2 abcd",
    }
    lines = []
    for index in range(generator.randint(1, 30)):
        if generator.random() < 0.15:
            lines.append(
                pick(["", " ; a comment", "$TTL 2h", f"$ORIGIN sub.{ORIGIN}.", f"$ORIGIN {ORIGIN}."])
            )
        # BIND gives a record set the TTL of its first record, and we the lowest. So each owner comes once.
        owner, ttl = pick(["", "", "*."]) + ("" if odd else f"n{index}.") + name(False), pick(_TTLS)
        kinds = generator.sample(sorted(datas), pick([1, 1, 3]))
        if not odd:
            kinds = ["CNAME"] if "CNAME" in kinds else [k for k in kinds if owner[0] != "*" or k != "NS"]
        for kind in kinds:
            for _ in range(1 if kind in ("CNAME", "DNAME") and not odd else pick([1, 1, 4])):
                middle = pick([f"{ttl} IN", f"in\t{ttl}", ttl])
                lines.append(
                    f"{owner} {middle} {pick([kind, kind.lower()])} {datas[kind]()}{pick(['', ' ;x'])}"
                )
                owner = pick([owner, ""])
    return HEAD + "\n".join(lines) + "\n"


def damaged(text, seed):
    generator = random.Random(seed)
    for _ in range(generator.choice([0, 3, 30])):
        at = generator.randrange(len(text) + 1)
        text = text[:at] + generator.choice([*_ODD, ""]) + text[at + generator.choice([0, 0, 1, 5]) :]
    return text


def assert_readers_agree(text):
    """The same table, to the byte, and the same messages. Returns the zone and those."""
    (ours, our_findings), (plain, findings) = (
        read_zone(text, ORIGIN, pile=pile) for pile in (compiled_pile(), PlainPile)
    )
    assert (our_findings.errors, our_findings.warnings) == (findings.errors, findings.warnings), ascii(text)
    assert ours.records == plain.records, ascii(text)
    assert ours.table == plain.table, ascii(text)
    return ours, findings
