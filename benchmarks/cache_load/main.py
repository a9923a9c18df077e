"""How full caches get when a surge is steered through real resolvers, by steering and by gdnsd.

Modelled clients ask real Unbound or BIND, which ask `steering up` or gdnsd. The load lands on modelled caches
that post real reports. steering has its default config, but for a TTL of 1 or 2 s, with the interval and the
report timeout shrunk alike. gdnsd has fixed weights that fill all caches equally before the surge.

A scenario takes about 90 s. The exit status is 1 if a run cannot be trusted, as on too busy a machine.
"""

import argparse
import signal
import sys

from benchmarks.cache_load.figures import Recording, doubt, table
from benchmarks.cache_load.namespaces import check_machine, run
from benchmarks.cache_load.scenario_network import NETWORKS
from benchmarks.cache_load.scenarios import SCENARIOS


def parse_options() -> argparse.Namespace:
    listing = "\n".join(f"  {name:16}{s.title} ({s.server})" for name, s in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"scenarios:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="by default, all")
    parser.add_argument(
        "--network",
        choices=NETWORKS,
        default="small",
        help="small (the default) has 6 caches and 4 groups; large has 20 and 12; "
        "giant has one flow that is larger than any two caches",
    )
    parser.add_argument(
        "--seed", type=int, default=1, help="for the large and giant networks, and the clients"
    )
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="scenarios to run at once")
    options = parser.parse_args()
    for name in options.scenarios:
        if name not in SCENARIOS:
            parser.error(f"no scenario is called {name}; choose from {', '.join(SCENARIOS)}")
    if options.jobs < 1:
        parser.error(f"--jobs must be at least 1, got {options.jobs}")
    return options


def main() -> None:
    options = parse_options()
    scenarios = {name: SCENARIOS[name] for name in options.scenarios or SCENARIOS}
    check_machine(list(scenarios.values()))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the servers on the way out.
    network = NETWORKS[options.network](options.seed)
    recordings: dict[str, Recording] = {}
    for name, recording in run(scenarios, network, options.seed, options.jobs):
        recordings[name] = recording
        print(
            f"{name}: at most {recording.late_ttls:.2f} TTLs late; "
            f"resolvers kept an answer for {recording.held_ttls:.2f} TTLs",
            file=sys.stderr,
        )
    print(table([(scenario, recordings[name]) for name, scenario in scenarios.items()]))
    doubts = [f"Do not trust {name}: {reason}." for name in scenarios if (reason := doubt(recordings[name]))]
    if doubts:
        raise SystemExit("\n".join(doubts))
