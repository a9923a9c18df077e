"""The DNS node: query in, answer out, and apart from that the listeners and processes that carry them."""
