"""What every request passes before its body is parsed: who is calling, from where, how often and how much."""

import asyncio
import re
import time
from collections import Counter
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.api.bearer_tokens import OPERATOR, Caller, identify
from controller.api.refusals import Refusal
from controller.loop.controller import Controller
from steering.config.sections.values import Endpoint

MAX_BODY_BYTES = 1 << 20
BODY_TIMEOUT_S = 10.0
REPORTS_PATH = "/v1/reports"
CACHE_REPORTS_PER_SECOND = 50.0
"""For each cache's own token, so that one cache that floods the API cannot crowd out the others."""
BURST_S = 4.0
"""A caller may use this many seconds of its rate at once."""

_CACHE = re.compile("/v1/caches/[^/]+")
_RESULTS = {200: "stored", 401: "unauthorized", 403: "unauthorized", 429: "limited", 503: "unavailable"}


class Gate:
    def __init__(self, app: ASGIApp, controller: Controller, results: Counter[str]) -> None:
        self._app, self._controller, self._results = app, controller, results
        self._paid_until: dict[Caller, float] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_report = scope["path"] == REPORTS_PATH and scope["method"] == "POST"

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["X-Frame-Options"] = "DENY"
                headers["X-Content-Type-Options"] = "nosniff"
                if is_report:
                    self._results[_RESULTS.get(message["status"], "invalid")] += 1
            await send(message)

        try:
            if scope["path"].startswith("/v1/"):
                caller = self._identify(scope)
                scope.setdefault("state", {})["caller"] = caller
                if is_report:
                    self._charge(caller)
                    self._need_store()
                if scope["method"] == "POST" or (
                    scope["method"] == "PUT" and _CACHE.fullmatch(scope["path"])
                ):
                    receive = await _read_body(scope, receive)
        except Refusal as refusal:
            await refusal.response()(scope, receive, send_guarded)
        else:
            await self._app(scope, receive, send_guarded)

    def _identify(self, scope: Scope) -> Caller:
        headers, secret = Headers(scope=scope), self._controller.config.api.token
        if secret is None:
            _refuse_other_origins(headers, scope["scheme"])
            return OPERATOR
        scheme, _, token = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal(401, "this API wants a token: send the header `Authorization: Bearer TOKEN`")
        caller = identify(token.strip(), secret.get_secret_value(), self._controller.mirror.view.entries)
        if caller is None:
            raise Refusal(401, "the token is wrong, or has been revoked")
        return caller

    def _charge(self, caller: Caller) -> None:
        """A token bucket, kept as the time up to which a caller has used its allowance."""
        shared = self._controller.config.api.max_reports_per_second
        rate = min(CACHE_REPORTS_PER_SECOND, shared) if caller.role == "cache" else shared
        now = time.monotonic()
        paid_until = max(now, self._paid_until.get(caller, now))
        if paid_until - now >= BURST_S:
            raise Refusal(429, f"over the limit of {rate:g} reports a second")
        self._paid_until[caller] = paid_until + 1 / rate

    def _need_store(self) -> None:
        if trouble := self._controller.mirror.trouble:
            raise Refusal(503, f"the report was not stored: {trouble}")


def _refuse_other_origins(headers: Headers, scheme: str) -> None:
    """Without a token, only this keeps a web page in the operator's browser from calling the API.

    A page names its origin in every request that can change something. A page that has pointed its own name
    at 127.0.0.1 (DNS rebinding) has the right origin, but gives itself away in `Host`.
    """
    host = headers.get("host", "localhost")
    try:
        local = Endpoint(urlsplit(f"//{host}").hostname or "", 0).is_loopback
    except ValueError:
        local = False
    if not local:
        raise Refusal(403, "without a token, the API answers only to localhost or a loopback address")
    own = f"{scheme}://{host}"
    typed_or_own = headers.get("sec-fetch-site", "none") in ("none", "same-origin")
    if headers.get("origin", own) != own or not typed_or_own:
        raise Refusal(403, "requests from web pages on other origins are refused")


async def _read_body(scope: Scope, receive: Receive) -> Receive:
    """Read a body of bounded size in bounded time, and return a `receive` that replays it."""
    headers = MutableHeaders(scope=scope)
    # `curl -d` labels JSON as a form, and is let through.
    if headers.get("content-type", "").startswith(("text/", "multipart/")):
        raise Refusal.of_fields({"Content-Type": "must be application/json"}, 415)
    headers["content-type"] = "application/json"
    if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise _too_large()
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            while True:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise Refusal(400, "the client left before the body was complete")
                body += message.get("body", b"")
                if len(body) > MAX_BODY_BYTES:
                    raise _too_large()
                if not message.get("more_body"):
                    break
    except TimeoutError:
        raise Refusal.of_fields({"body": f"must arrive within {BODY_TIMEOUT_S:g} s"}, 408) from None
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


def _too_large() -> Refusal:
    return Refusal.of_fields({"body": f"must be at most {MAX_BODY_BYTES} bytes"}, 413)
