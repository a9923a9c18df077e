"""The console's files. They hold no data, so they need no token."""

from importlib.resources import files

from fastapi import APIRouter, Response

from controller.api.refusals import Refusal

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    # With Trusted Types and no policy, the browser refuses to turn any string into markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def console_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    # Read once, so that an upgrade on disk cannot pair new files with this process's API.
    contents = {
        file.name: (file.read_bytes(), media_type)
        for file in files("controller.console").joinpath("static").iterdir()
        if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
    }

    @router.api_route("/console/{name}", methods=["GET", "HEAD"])
    async def get_file(name: str) -> Response:
        if name not in contents:
            raise Refusal(404, "the console has no such file")
        content, media_type = contents[name]
        return Response(content, headers=_HEADERS, media_type=media_type)

    @router.api_route("/", methods=["GET", "HEAD"])
    async def get_page() -> Response:
        return await get_file("index.html")

    return router
