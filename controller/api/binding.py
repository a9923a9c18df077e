"""Binds the API's socket before anything else starts, so that a wrong address is one plain error."""

import os
import socket

from steering.config.sections.control import ApiSettings
from steering.model.errors import SteeringError


def bind_api(settings: ApiSettings) -> socket.socket:
    if settings.token is None and not settings.listen.is_loopback:
        raise SteeringError(
            f"api.listen: {settings.listen} is beyond loopback, which needs a token: set STEERING_API_TOKEN"
        )
    host, port = settings.listen
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server(
            (host, port), family=family, backlog=2048, dualstack_ipv6=host == "::"
        )
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise SteeringError(f"api.listen: cannot listen on {settings.listen}: {reason}") from None
    # Connections inherit this. Without it, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
