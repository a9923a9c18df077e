"""Lines of an access log, in the form that docs/edge.md gives."""

HOST = "video.cdn.example.com"


def record(**fields):
    usual = {"client": "198.51.100.7", "host": HOST, "method": "GET", "status": 200, "bytes": 1250}
    return usual | {"cache": "HIT", "kind": "client", "size": 1000, "path": "/a"} | fields


def line(**fields):
    return "\t".join(map(str, record(**fields).values())).encode()
