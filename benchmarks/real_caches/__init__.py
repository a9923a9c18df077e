"""The parts of benchmarks/edge.py, which the tests of caches use too."""
