"""The console's web server: the page, the map's tiles, and a socket for each open page."""

import asyncio
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Final, TypeVar

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from grouser.common.errors import BadInput
from grouser.supervisor.runs.runtime import ending_signals
from grouser.tools.console.controls import Controls
from grouser.tools.console.guard import HEADERS, Guard
from grouser.tools.console.live import Live
from grouser.tools.console.session import FRAME_PERIOD, Session
from grouser.tools.console.source import Source
from grouser.tools.console.tiles import COST_LEVEL, LEVELS, Tiles

STATIC: Final = Path(__file__).with_name("static")
TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

MAX_REQUEST_BYTES: Final = 8192
HEARTBEAT: Final = 20.0
"""A browser that has vanished is let go after about this many seconds."""

Result = TypeVar("Result")


class Server:
    def __init__(self, source: Source, guard: Guard) -> None:
        self._source = source
        self._guard = guard
        self._controls = Controls(source) if isinstance(source, Live) else None
        self._tiles = Tiles(source.mission)
        self._rovers = {briefing.name for briefing in source.mission.rovers}
        self._renderer = ThreadPoolExecutor(1)
        self._files = {file.name: file for file in STATIC.iterdir() if file.suffix in TYPES}

    async def serve(self, listener: socket.socket, over: asyncio.Event) -> None:
        @web.middleware
        async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
            if refusal := self._guard.refusal(request.path, request.headers):
                return web.Response(status=403, text=f"Refused: {refusal}.\n", headers=HEADERS)
            return await handler(request)

        app = web.Application(middlewares=[guarded])
        tile = r"{level:\d{1,2}}/{column:-?\d{1,10}}/{row:-?\d{1,10}}.png"
        app.router.add_get("/{token}", self._add_slash)
        app.router.add_get("/{token}/socket", self._socket)
        app.router.add_get("/{token}/map", self._map)
        app.router.add_get("/{token}/ground/" + tile, self._tile)
        app.router.add_get("/{token}/costs/{rover}/" + tile, self._tile)
        app.router.add_get("/{token}/{file:[^/]*}", self._file)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=FRAME_PERIOD)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        try:
            async with asyncio.TaskGroup() as tasks:
                live = [self._source] if isinstance(self._source, Live) else []
                following = [tasks.create_task(each.follow()) for each in live]
                await over.wait()
                for task in following:
                    task.cancel()
        finally:
            await runner.cleanup()
            self._renderer.shutdown(wait=False, cancel_futures=True)

    async def _add_slash(self, _: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{self._guard.token}/")

    async def _file(self, request: web.Request) -> web.Response:
        if (file := self._files.get(request.match_info["file"] or "index.html")) is None:
            raise web.HTTPNotFound
        kind = TYPES[file.suffix]
        return web.Response(text=file.read_text("utf-8"), content_type=kind, headers=HEADERS)

    async def _map(self, _: web.Request) -> web.Response:
        try:
            facts = await self._render(self._tiles.facts)
        except BadInput as error:
            facts = {"trouble": f"No terrain: {error.cause}. Give this host's copy with --terrain."}
        return web.json_response(facts, headers=HEADERS)

    async def _tile(self, request: web.Request) -> web.Response:
        level, column, row = (int(request.match_info[key]) for key in ("level", "column", "row"))
        rover = request.match_info.get("rover")
        if rover is None and level in LEVELS:
            job = partial(self._tiles.ground, level, column, row)
        elif rover in self._rovers and level == COST_LEVEL:
            job = partial(self._tiles.costs, rover, column, row)
        else:
            raise web.HTTPNotFound
        try:
            png = await self._render(job)
        except BadInput as error:
            raise web.HTTPNotFound(text=str(error), headers=HEADERS) from None
        return web.Response(body=png, content_type="image/png", headers=HEADERS)

    async def _render(self, job: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._renderer, job)

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(
            max_msg_size=MAX_REQUEST_BYTES, heartbeat=HEARTBEAT, compress=False
        )
        await page.prepare(request)
        session = Session(self._source, self._controls)

        async def speak() -> None:
            try:
                with suppress(ConnectionError):
                    await session.speak(page.send_str)
            finally:
                await page.close()

        speaking = asyncio.create_task(speak())
        try:
            async for message in page:
                if message.type is WSMsgType.TEXT:
                    session.hear(message.data)
        finally:
            session.close()
            speaking.cancel()
        return page


def serve(source: Source, listener: socket.socket, guard: Guard, lifeline: int | None) -> None:
    """Until Ctrl-C or its like, or until the file descriptor `lifeline` is closed."""

    async def main() -> None:
        over, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in ending_signals():
            loop.add_signal_handler(number, over.set)

        def cut(descriptor: int) -> None:
            loop.remove_reader(descriptor)
            over.set()

        if lifeline is not None:
            loop.add_reader(lifeline, cut, lifeline)
        await Server(source, guard).serve(listener, over)

    asyncio.run(main())
