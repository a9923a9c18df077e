"""The DNS node against gdnsd, under a flood and under replanning. See `python benchmarks/dns.py --help`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # In place of this folder, where this file would hide dnspython.
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    from benchmarks.dns_speed.main import main

    main()
