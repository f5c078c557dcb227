"""Serving a page to this machine alone, with nothing fetched from or sent to the internet."""

import os
import socket
import warnings
from collections.abc import Awaitable, Callable
from typing import Any

import solara.server.settings
import solara.settings
import uvicorn

from biofilm_abm.errors import InputError
from biofilm_abm.render.live import app

LOOPBACK = "127.0.0.1"

Application = Callable[[Any, Any, Any], Awaitable[None]]


def serve(page: Any, title: str, port: int, on_ready: Callable[[str], object]) -> None:
    """Until the process is stopped. `on_ready` gets the address. Port 0 is any free one."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"--port: cannot listen on {port} ({reason}); choose another, or 0 for any"
        ) from None
    with listener:
        app.SERVED.update(page=page, title=title)
        config = uvicorn.Config(_only_local(_solara()), log_level="warning", timeout_graceful_shutdown=1)
        on_ready(f"http://{LOOPBACK}:{listener.getsockname()[1]}")  # a visitor waits in the socket's queue
        uvicorn.Server(config).run([listener])


def _solara() -> Application:
    settings = solara.server.settings
    settings.telemetry.mixpanel_enable = settings.theme.show_banner = False
    settings.main.mode, settings.theme.loader, settings.theme.title = "production", "plain", "biofilm-abm"
    # Scripts come from solara-assets through this server, which has nowhere to fetch a missing one from.
    solara.settings.assets.proxy, solara.settings.assets.cdn = True, ""
    warnings.filterwarnings("ignore", "Cookies with samesite")  # it is about pages inside other pages
    os.environ["SOLARA_APP"] = app.__name__
    from solara.server.starlette import app as application  # reads all of the above

    return application


def _only_local(application: Application) -> Application:
    """Any site that is open in the browser could reach the loopback address, and press the buttons."""

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        headers = {key: value.decode("latin-1") for key, value in scope.get("headers", ())}
        host = headers.get(b"host", "")
        own = host.partition(":")[0] in (LOOPBACK, "localhost")
        if scope["type"] == "lifespan" or (own and headers.get(b"origin") in (None, f"http://{host}")):
            await application(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body", "body": b"Open the address that the command printed."})

    return guarded
