"""The agent's calls to the controller."""

import re
import ssl
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from pydantic_core import from_json

from steering.edge.report_body import encode
from steering.model.catalog import Catalog
from steering.model.errors import SteeringError
from steering.model.purges import Purge

TIMEOUT_S = 5.0
MAX_RETRY_AFTER_S = 60
_URL = re.compile(
    r"(?P<scheme>https?)://(?P<server>(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>\d{1,5}))?)"
    r"(?P<prefix>/[\w./%~-]*)?",
    re.ASCII,
)


class ApiError(SteeringError):
    def __init__(self, message: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after

    @property
    def is_refusal(self) -> bool:
        """Whether asking again cannot help, as with a wrong token or an unknown cache."""
        return self.status in (400, 401, 403, 404, 405, 422)


class ControllerApi:
    """It uses http.client, because loading httpx would take a tenth of the agent's memory."""

    def __init__(
        self, url: str, cache: str, token: str | None, ca: Path | None, pinned: bool = False
    ) -> None:
        """With `pinned`, `ca` is the controller's own certificate, which need not name the URL's host."""
        self.url, self.cache = url if "://" in url else f"http://{url}", cache
        parts = _URL.fullmatch(self.url.rstrip("/"))
        if not parts or int(parts["port"] or 0) > 65535:
            raise SteeringError(f"--api: must be a URL such as http://127.0.0.1:8053, got {url!r}")
        if token and not (token.isascii() and token.isprintable()):
            raise SteeringError("STEERING_API_TOKEN: must be printable ASCII")
        self._server, self._prefix = parts["server"], parts["prefix"] or ""
        self._trust = _trust(ca, pinned) if parts["scheme"] == "https" else None
        self._headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )

    def post_report(self, report: Mapping[str, Any]) -> list[str]:
        """Send a report. Returns the host names in it that the controller does not steer."""
        answer = self._call("POST", "/v1/reports", encode({"cache": self.cache, **report}))
        return [str(name) for name in answer.get("ignored_domains", ())]

    def get_catalog(self) -> Catalog | None:
        """None while the controller has none for this cache."""
        try:
            return Catalog.from_json(self._call("GET", f"/v1/caches/{quote(self.cache, safe='')}/catalog"))
        except ValueError as error:
            raise ApiError(f"{self.url}: {error}") from None
        except ApiError as error:
            if error.status == 404:
                return None
            raise

    def get_purges(
        self, done: int | None, instance: str, trouble: str, wait_s: float
    ) -> tuple[int, list[Purge]]:
        """Confirm the purges up to `done`. Returns that, as the controller has it, and the next ones."""
        given = {"done": done, "instance": instance, "trouble": trouble, "wait_s": wait_s}
        query = urlencode({key: value for key, value in given.items() if value is not None}, errors="replace")
        answer = self._call("GET", f"/v1/caches/{quote(self.cache, safe='')}/purges?{query}", wait_s=wait_s)
        try:
            return int(answer["done"]), list(map(Purge.from_json, answer["purges"]))
        except (LookupError, TypeError, ValueError):
            raise ApiError(f"{self.url}: its answer is no list of purges", 404) from None

    def _call(self, method: str, path: str, body: bytes | None = None, wait_s: float = 0) -> dict[str, Any]:
        timeout = TIMEOUT_S + wait_s
        if self._trust:
            connection: HTTPConnection = HTTPSConnection(self._server, timeout=timeout, context=self._trust)
        else:
            connection = HTTPConnection(self._server, timeout=timeout)
        try:
            connection.request(method, self._prefix + path, body, self._headers)
            response = connection.getresponse()
            content = response.read()
        except (OSError, HTTPException, UnicodeError) as error:
            hint = "; name its CA with --ca" if isinstance(error, ssl.SSLCertVerificationError) else ""
            raise ApiError(f"{self.url}: cannot reach the controller: {error}{hint}") from None
        finally:
            connection.close()
        try:
            answer = from_json(content)
        except ValueError:
            answer = None
        if response.status == 200 and isinstance(answer, dict):
            return answer
        detail = answer.get("detail", answer) if isinstance(answer, dict) else "not the controller's JSON"
        hint = "; set STEERING_API_TOKEN to this cache's token" if response.status in (401, 403) else ""
        wait = response.getheader("Retry-After", "")
        raise ApiError(
            f"{self.url}: {method} {path}: status {response.status}: {str(detail)[:300]}{hint}",
            response.status,
            min(float(wait), MAX_RETRY_AFTER_S) if wait.isdecimal() else 0.0,
        )


def _trust(ca: Path | None, pinned: bool) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise SteeringError(f"{ca}: cannot read certificates from it: {error.strerror}") from None
    context.check_hostname = not pinned
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
