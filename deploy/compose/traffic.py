"""One city's clients in the Compose stack: each asks the DNS node, then fetches an object from its answer."""

import argparse
import math
import random
import socket
import time
from contextlib import closing
from http.client import HTTPConnection, HTTPException

import dns.exception
import dns.message
import dns.query

DNS_HOST, DNS_PORT = "dns", 5300
DOMAINS = {"video.cdn.example.com": 0.7, "images.cdn.example.com": 0.3}
OBJECTS = 2000
DAY_S = 240
NIGHT_SHARE = 0.3
TIMEOUT_S = 0.5


def share_of_peak(seconds: float) -> float:
    return NIGHT_SHARE + (1 - NIGHT_SHARE) * math.sin(math.pi * seconds / DAY_S) ** 2


def visit() -> None:
    (domain,) = random.choices(list(DOMAINS), list(DOMAINS.values()))
    query = dns.message.make_query(domain, "A")
    reply = dns.query.udp(query, socket.gethostbyname(DNS_HOST), TIMEOUT_S, DNS_PORT)
    addresses = [record.to_text() for records in reply.answer for record in records]
    if not addresses:
        raise OSError(f"{domain} has no address")
    # Even on a logarithmic scale, which is Zipf's law.
    rank = int(OBJECTS ** random.random())
    with closing(HTTPConnection(random.choice(addresses), timeout=TIMEOUT_S)) as connection:
        connection.request("GET", f"/{rank}", headers={"Host": domain})
        response = connection.getresponse()
        response.read()
        if response.status != 200:
            raise OSError(f"{connection.host} answered {response.status}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peak", type=float, required=True, help="requests a second at the busiest time")
    parser.add_argument("--lag", type=float, default=0, help=f"seconds that its {DAY_S} s day runs late")
    options = parser.parse_args()
    start = time.monotonic()
    while True:
        began = time.monotonic()
        try:
            visit()
        except (OSError, HTTPException, dns.exception.DNSException) as error:
            print(f"a request failed: {error}", flush=True)
        rate = options.peak * share_of_peak(began - start - options.lag)
        time.sleep(max(0.0, began + 1 / rate - time.monotonic()))


if __name__ == "__main__":
    main()
