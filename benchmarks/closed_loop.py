"""Load on caches behind real resolvers, beside gdnsd. See `python benchmarks/closed_loop.py --help`."""

import sys
from pathlib import Path

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.cache_load.main import main

if __name__ == "__main__":
    main()
