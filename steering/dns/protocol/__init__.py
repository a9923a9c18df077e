"""The DNS protocol: bytes in and bytes out, with no I/O.

`query` reads a packet, `authority` looks its name up and gives an `Outcome`, and `replies` writes that out
with the help of `sections`. For a signed zone, `dnssec` adds records to the outcome, and `signatures` signs
them. Each of the other modules is one extension of the protocol.
"""
