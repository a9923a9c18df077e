"""How commands talk to a controller."""

import getpass
import os
import socket
import ssl
import sys
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx
import typer

from steering.cli.options import DEFAULT_CONFIG
from steering.config.load import load_api_settings
from steering.config.sections.control import ApiSettings
from steering.config.sections.values import Endpoint
from steering.model.errors import SteeringError
from steering.model.http_limits import WARNING_HEADER

TIMEOUT = httpx.Timeout(30.0, connect=5.0)
WHAT_IF_TIMEOUT = httpx.Timeout(600.0, connect=5.0)
"""Long, because a what-if over every cache takes many plans."""


class ApiError(SteeringError):
    pass


class ApiClient:
    def __init__(self, url: str, token: str | None = None, own_certificate: Path | None = None) -> None:
        self.url = url.rstrip("/") if "://" in url else f"http://{url}"
        if token and not (token.isascii() and token.isprintable()):
            raise ApiError("STEERING_API_TOKEN: must be printable ASCII")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                verify=_trust(own_certificate),
                # A proxy from the environment cannot reach this machine's loopback.
                trust_env=not Endpoint(httpx.URL(self.url).host, 0).is_loopback,
            )
        except httpx.InvalidURL as error:
            raise ApiError(f"--api: {url!r} is not a URL: {error}") from None

    @classmethod
    def find(cls, api: str | None, config_path: Path) -> Self:
        """The controller that `--api` names, or else the config's, or else one at the default address."""
        token = os.environ.get("STEERING_API_TOKEN", "").strip() or None
        if api:
            return cls(api, token)
        if config_path == DEFAULT_CONFIG and not config_path.exists():
            return cls(os.environ.get("STEERING_API_LISTEN") or ApiSettings().url, token)
        settings = load_api_settings(config_path)
        token = settings.token.get_secret_value() if settings.token else None
        return cls(settings.url, token, settings.tls.certificate if settings.tls else None)

    @classmethod
    def within(cls, context: typer.Context, api: str | None, config_path: Path) -> Self:
        """For a subcommand, whose options may also stand before its name. Its group keeps those in `obj`."""
        outer_api, outer_path = context.obj
        return cls.find(api or outer_api, outer_path if config_path == DEFAULT_CONFIG else config_path)

    def get(self, path: str, **params: Any) -> Any:
        return self._call("GET", path, params)

    def put(self, path: str, body: object = None, **params: Any) -> Any:
        return self._call("PUT", path, params, body)

    def delete(self, path: str, **params: Any) -> Any:
        return self._call("DELETE", path, params)

    def post(self, path: str, body: object, **params: Any) -> Any:
        return self._call("POST", path, params, body)

    def _call(self, method: str, path: str, params: dict[str, Any], body: object = None) -> Any:
        given = {name: value for name, value in params.items() if value is not None}
        timeout = WHAT_IF_TIMEOUT if path == "/v1/what-if" else TIMEOUT
        try:
            reply = self._http.request(method, path, params=given, json=body, timeout=timeout)
            document = None if reply.status_code == 204 else reply.json()
        except httpx.ReadTimeout:
            raise ApiError(f"the controller at {self.url} gave no answer in {timeout.read:g} s") from None
        except httpx.HTTPError as error:
            raise ApiError(f"cannot reach the controller at {self.url}: {error} (see --api and -c)") from None
        except ValueError:
            raise ApiError(
                f"{self.url} is not a controller: it answered {reply.status_code}, not in JSON"
            ) from None
        if reply.status_code == 401:
            if "Authorization" in self._http.headers:
                raise ApiError(f"{self.url} refuses the token as wrong or revoked: check STEERING_API_TOKEN")
            raise ApiError(f"{self.url} wants a valid token: set STEERING_API_TOKEN")
        if not reply.is_success:
            detail = document.get("detail") if isinstance(document, dict) else None
            if not detail or detail == reply.reason_phrase:
                detail = f"{self.url}{path} answered {reply.status_code} {reply.reason_phrase}"
            raise ApiError(detail)
        for warning in reply.headers.get_list(WARNING_HEADER):
            print(f"warning: {warning}", file=sys.stderr)
        return document


def segment(name: str) -> str:
    """A name as one part of a URL's path."""
    return quote(name, safe="").replace(".", "%2E")


def operator_name() -> str:
    """Who is at the keyboard, for the history."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    return f"{user}@{socket.gethostname()}"[:100]


def _trust(own_certificate: Path | None) -> ssl.SSLContext:
    """The system's authorities (or SSL_CERT_FILE); or, given the config's certificate, just that one."""
    if own_certificate is None:
        return ssl.create_default_context()
    try:
        context = ssl.create_default_context(cafile=own_certificate)
    except OSError as error:
        raise ApiError(f"api.tls.certificate: cannot use {own_certificate}: {error.strerror}") from None
    # It is reached at its listening address, which the certificate need not name.
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
