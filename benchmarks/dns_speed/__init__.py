"""The parts of benchmarks/dns.py."""
