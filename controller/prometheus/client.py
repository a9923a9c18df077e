"""Instant queries over Prometheus's HTTP API."""

import json
import re
import ssl
import time
from typing import Any, Literal, NamedTuple, Self

import httpx
from pydantic import BaseModel, Field, TypeAdapter

from steering.config.errors import escaped
from steering.config.sections.reports import HEADER_VALUE, PrometheusSettings
from steering.config.tls import client_context
from steering.model.errors import SteeringError

SECTION = "reports.prometheus"
MAX_ANSWER_MIB = 16
GRACE_S = 1.0
"""How much longer than `timeout` we wait, so that Prometheus can say itself that the query took too long."""

Labels = dict[str, str]


class PrometheusError(SteeringError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(remark(key, problem))


def remark(key: str, text: str) -> str:
    """A log line about a config key under SECTION. It is cut short, as the text may be the server's."""
    return escaped(f"{SECTION}.{key}: {text[:500]}")


class Series(NamedTuple):
    labels: Labels
    value: float


class Vector(NamedTuple):
    series: list[Series]
    at: float | None
    """When the query was evaluated, on Prometheus's clock. An empty result does not say."""
    warnings: list[str]


class _Data(BaseModel):
    kind: str = Field(alias="resultType")
    result: Any


class _Envelope(BaseModel):
    status: Literal["success", "error"]
    data: _Data | None = None
    error: str = ""
    warnings: list[str] | None = None


_LABELS = TypeAdapter(Labels)


class Prometheus:
    """It reads the token and the certificates when it is made, so make a new one for each round."""

    def __init__(self, settings: PrometheusSettings) -> None:
        self._timeout = settings.timeout
        try:
            url = httpx.URL(settings.url.get_secret_value())
        except (httpx.InvalidURL, UnicodeError):
            raise PrometheusError("url", "is not a usable URL") from None
        self._url = url.copy_with(userinfo=b"", path=url.path.rstrip("/") + "/api/v1/query")
        self.name = str(url.copy_with(userinfo=b"", query=None, fragment=None))
        """The URL without its secrets."""
        headers = {name: value.get_secret_value() for name, value in settings.headers.items()}
        if token := _token(settings):
            headers["Authorization"] = f"Bearer {token}"
        self._http = httpx.Client(
            auth=(url.username, url.password) if url.userinfo else None,
            headers=headers,
            verify=_tls(settings) if url.scheme == "https" else False,
            timeout=settings.timeout + GRACE_S,
            trust_env=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def query(self, key: str, query: str, at: float | None = None) -> Vector:
        """Evaluate it `at` a time on Prometheus's clock, or now. Messages name the config's `key`."""
        # Without `nocache`, which Prometheus ignores, VictoriaMetrics answers as of 30 s ago.
        form = {"query": query, "timeout": f"{self._timeout:.3f}", "nocache": "1"}
        form |= {"time": f"{at:.3f}"} if at else {}
        response, body = self._post(key, form)
        try:
            # The hook changes nothing. But calling Python code lets other threads run during a long parse,
            # such as the one that renews the lease.
            envelope = _Envelope.model_validate(json.loads(body, object_hook=lambda found: found))
        except (ValueError, RecursionError):
            envelope = None
        if response.status_code in (401, 403):
            raise self._fault(f"refuses us with status {response.status_code}; check the token or password")
        if envelope is None:
            # Without the query and the user, which may hold a secret.
            place = re.sub(r"[?#].*|(?<=//)[^/]*@", "", response.headers.get("location", ""))
            moved = f"redirects to {place}" if response.is_redirect else None
            raise self._fault(moved or f"answers with status {response.status_code}, not as Prometheus would")
        if envelope.status == "error" or envelope.data is None:
            raise PrometheusError(key, f"Prometheus says: {envelope.error or response.status_code}")
        if envelope.data.kind != "vector":
            example = "sum by (cache) (rate(requests_total[30s]))"
            raise PrometheusError(
                key, f"gives a {envelope.data.kind}, not a number for each cache as {example}"
            )
        rows = envelope.data.result or []
        try:
            series = [Series(_LABELS.validate_python(row["metric"]), float(row["value"][1])) for row in rows]
            at = float(rows[0]["value"][0]) if rows else None
        except (LookupError, TypeError, ValueError):
            raise PrometheusError(key, "gives something other than numbers, such as histograms") from None
        return Vector(series, at, [remark(key, f"Prometheus warns: {w}") for w in envelope.warnings or ()])

    def _post(self, key: str, form: dict[str, str]) -> tuple[httpx.Response, bytearray]:
        deadline, body = time.monotonic() + self._timeout + GRACE_S, bytearray()
        late = f"gave no whole answer within the timeout of {self._timeout:g} s"
        try:
            with self._http.stream("POST", self._url, data=form) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > MAX_ANSWER_MIB << 20:
                        raise PrometheusError(key, f"gives over {MAX_ANSWER_MIB} MiB; sum by fewer labels")
                    if time.monotonic() > deadline:
                        raise self._fault(late)
        except httpx.TimeoutException:
            raise self._fault(late) from None
        except (httpx.HTTPError, OSError) as error:
            hint = f"; see {SECTION}.tls.ca" if "CERTIFICATE_VERIFY_FAILED" in str(error) else ""
            raise self._fault(f"cannot be reached: {error}{hint}") from None
        return response, body

    def _fault(self, problem: str) -> PrometheusError:
        return PrometheusError("url", f"{self.name} {problem}")


def _token(settings: PrometheusSettings) -> str | None:
    if settings.token_file is None:
        return settings.token.get_secret_value() if settings.token else None
    try:
        token = settings.token_file.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise PrometheusError("token_file", f"cannot read {settings.token_file}: {error.strerror}") from None
    if not HEADER_VALUE.fullmatch(token):
        raise PrometheusError("token_file", f"{settings.token_file} must hold one line of printable ASCII")
    return token


def _tls(settings: PrometheusSettings) -> ssl.SSLContext:
    return client_context(f"{SECTION}.tls", settings.tls) if settings.tls else ssl.create_default_context()
