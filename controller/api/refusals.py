"""One shape for every refusal: `detail` in words, and `errors` by field where fields are to blame."""

from collections.abc import Mapping, Sequence

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from steering.store.errors import StoreError

MAX_LISTED = 20


class FieldError(BaseModel):
    field: str
    """Its path in the request, such as `flows.1.load`."""
    message: str
    """What is wrong with it."""


class ErrorBody(BaseModel):
    detail: str
    """What is wrong, in words."""
    errors: list[FieldError] = []
    """The same for each field of the request that is at fault."""


class Refusal(Exception):
    def __init__(self, status: int, detail: str, errors: Sequence[FieldError] = ()) -> None:
        self.status = status
        self.body = ErrorBody(detail=detail, errors=list(errors))

    @classmethod
    def of_fields(cls, messages: Mapping[str, str], status: int = 422) -> "Refusal":
        errors = [
            FieldError(field=field[:200], message=text) for field, text in list(messages.items())[:MAX_LISTED]
        ]
        return cls(status, "; ".join(f"{error.field}: {error.message}" for error in errors), errors)

    def response(self) -> JSONResponse:
        headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
        return JSONResponse(
            self.body.model_dump(exclude_defaults=True), self.status, headers.get(self.status)
        )


def _invalid(error: RequestValidationError) -> Refusal:
    messages = {}
    for mistake in error.errors()[:MAX_LISTED]:
        if mistake["type"] == "json_invalid":
            messages["body"] = f"is not JSON: {mistake['ctx']['error']} at character {mistake['loc'][1]}"
        else:
            # A key that is not valid Unicode must not break the reply that names it.
            field = ".".join(map(str, mistake["loc"][1:])).encode(errors="replace").decode() or "body"
            text = mistake["msg"].removeprefix("Value error, ").replace("Input should", "must", 1)
            known = {"missing": "is required", "extra_forbidden": "is not a known field"}
            messages[field] = known.get(mistake["type"], text)
    return Refusal.of_fields(messages)


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(Refusal)
    async def refused(_: Request, error: Refusal) -> JSONResponse:
        return error.response()

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        return _invalid(error).response()

    @app.exception_handler(StoreError)
    async def unavailable(_: Request, error: StoreError) -> JSONResponse:
        return Refusal(503, str(error)).response()
