"""`--web`: a server for the live page, fed by an ordinary subscriber."""

import asyncio
import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from aiohttp import WSMsgType, web
from pydantic import ValidationError
from pydantic_core import to_json

from beamformer import InputError
from mimobeam.monitor.page import PAGE_FILES, page_text
from mimobeam.monitor.page_state import Cursor, PageState
from mimobeam.monitor.steering import COMMANDS_PER_S, MAX_COMMAND_BYTES, PageCommand, Relay
from mimobeam.support.errors import RunError
from mimobeam.wire import topics
from mimobeam.wire.addresses import is_loopback
from mimobeam.wire.network import Network
from mimobeam.wire.subscriber import Subscriber

log = logging.getLogger("mimobeam")

DEFAULT_PORT = 8757

_FRAME_S = 0.1
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class WebMonitor:
    """Serves from threads of its own while it is entered."""

    def __init__(self, host: str, port: int | None, insecure: bool) -> None:
        if not (is_loopback(host) or insecure):
            raise InputError(
                f"a page on {host} can be opened from other machines, and has no keys: "
                "pass --insecure, or use an SSH tunnel"
            )
        self._host, self._socket = host, _listen(host.strip("[]"), port)
        shown = {"0.0.0.0": socket.gethostname()}.get(host, f"[{host}]" if host[0] == ":" else host)
        self.url = f"http://{shown}:{self._socket.getsockname()[1]}/"
        self._state, self._lock = PageState(steers=is_loopback(host)), threading.Lock()
        self._relay: Relay | None = None
        self._leaving, self._closing = threading.Event(), threading.Event()
        self._server = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._reader: threading.Thread | None = None

    def __enter__(self) -> Self:
        self._server.start()
        log.info("the live page is at %s", self.url)
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        if self._reader:
            self._reader.join(2)
        self._closing.set()
        self._server.join(2)

    def expect_run(self) -> None:
        """This process is starting the run, so the page need not wait for a node to say so."""
        self._state.run_state.expected = True

    def follow(self, address: str, keys: Path | None, *, to_self: bool = False) -> None:
        """Subscribe to a DSP node, and pass the page's commands to it."""
        network = Network(keys)
        subscriber = Subscriber(network, address, topics.DECODERS, to_self=to_self)
        self._relay = Relay(address, keys, to_self)
        self._reader = threading.Thread(target=self._read, args=(network, subscriber), daemon=True)
        self._reader.start()

    def _read(self, network: Network, subscriber: Subscriber) -> None:
        with network:
            while not self._leaving.is_set():
                self._take(subscriber)
            deadline = time.monotonic() + 1  # the end of the run may still be on its way
            while self._take(subscriber) and time.monotonic() < deadline:
                pass

    def _take(self, subscriber: Subscriber) -> bool:
        if event := subscriber.receive(0.1):
            with self._lock:
                self._state.take(event)
                self._state.missed = subscriber.missed
        return event is not None

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_COMMAND_BYTES)
        app.add_routes([web.get("/live", self._stream), web.post("/steer", self._steer)])
        app.add_routes([web.get("/{name:.*}", _file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        logging.getLogger("aiohttp").setLevel(logging.CRITICAL)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        while not self._closing.is_set():
            await asyncio.sleep(_FRAME_S)
        await asyncio.sleep(1.5 * _FRAME_S)  # for every page's last frame
        await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site must reach the page neither by a name of its own nor from a script."""
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        name = host if host.endswith("]") else host.rpartition(":")[0] or host
        if not self._is_our_name(name.lower()):
            raise web.HTTPForbidden(text="This server does not answer to that host name.")
        if origin is not None and origin.partition("://")[2] != host:
            raise web.HTTPForbidden(text="Other sites may not use this server.")
        return await handler(request)

    def _is_our_name(self, name: str) -> bool:
        if is_loopback(name) or is_loopback(self._host):
            return is_loopback(name)
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name.strip("[]")))
        return name in (self._host.lower(), socket.gethostname().lower())

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        beam = request.query.get("beam", "0")
        if not (beam.isdecimal() and len(beam) <= 4):
            raise web.HTTPBadRequest(text="beam must be a beam's number, counted from 0.")
        page, cursor = web.WebSocketResponse(compress=False, max_msg_size=1024), Cursor(int(beam))
        await page.prepare(request)
        with suppress(ConnectionError):
            while not page.closed:
                with self._lock:
                    text = to_json(self._state.frame(cursor), inf_nan_mode="null")
                await page.send_frame(text, WSMsgType.TEXT)
                with suppress(TimeoutError):  # the page says nothing, except that it is closing
                    await page.receive(_FRAME_S)
                    await page.close()
        return page

    async def _steer(self, request: web.Request) -> web.Response:
        """The node's answer is `{"pulse": N}` or `{"refused": REASON}`; a guard's is an error.

        A browser names the origin of every POST, and lets no other site send JSON unasked.
        """
        if not is_loopback(self._host):
            raise web.HTTPForbidden(text="a page that is served beyond loopback is read-only")
        if "Origin" not in request.headers:
            raise web.HTTPForbidden(text="this route is the page's own; use `mimobeam steer`")
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="a command must be application/json")
        if self._relay is None or not self._state.run_state.control:
            raise web.HTTPForbidden(text="this run takes no commands; start it with --control")
        if not self._relay.limit.take():
            raise web.HTTPTooManyRequests(text=f"over {COMMANDS_PER_S:g} commands a second")
        try:
            command = PageCommand.model_validate_json(await request.read())
            return web.json_response({"pulse": await asyncio.to_thread(self._relay.send, command)})
        except ValidationError:
            raise web.HTTPBadRequest(text='a command is {"set": ["KEY=VALUE", …]}') from None
        except (InputError, RunError) as error:
            return web.json_response({"refused": str(error)})


async def _file(request: web.Request) -> web.Response:
    name = request.match_info["name"] or "index.html"
    if name not in PAGE_FILES:
        raise web.HTTPNotFound
    kind = _TYPES[Path(name).suffix]
    return web.Response(text=page_text(name), content_type=kind, headers=_HEADERS)


def _listen(host: str, port: int | None) -> socket.socket:
    """Without a port: the usual one if it is free, else any."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None:
            return _listen(host, 0)
        reason = (error.strerror or str(error)).partition(" (")[0]
        raise InputError(f"cannot serve the page at {host}:{port}: {reason}") from None
