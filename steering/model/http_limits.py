"""Limits on an HTTP request before it is authenticated, for the API and for a DNS node's probe port."""

MAX_HEAD_BYTES = 32 << 10
"""The request line and all headers."""
REQUEST_TIMEOUT_S = 10.0
"""For a TLS handshake, and again for a request's head, however steadily the bytes drip in."""

_DETAIL = b'{"detail":"the request line and headers must be at most %d bytes"}' % MAX_HEAD_BYTES
HEAD_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\n"
    b"Content-Type: application/json\r\n"
    b"Content-Length: %d\r\n"
    b"Connection: close\r\n"
    b"\r\n%s"
) % (len(_DETAIL), _DETAIL)
WARNING_HEADER = "Steering-Warning"
"""Carries a warning in a reply that has no body."""
