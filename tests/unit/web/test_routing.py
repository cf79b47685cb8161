import asyncio
import threading
from types import SimpleNamespace

from starlette.responses import Response

from d1index.repository.cancellation import raise_if_cancelled
from d1index.web import routing
from d1index.web.errors import json_error
from d1index.web.routing import Route, Router


async def ask(router, path, leaves):
    """Send a GET, whose client goes when the event `leaves` is set, and return the status."""
    sent = []

    async def receive():
        await leaves.wait()
        return {"type": "http.disconnect"}

    async def send(message):
        sent.append(message)

    await router({"type": "http", "method": "GET", "raw_path": path, "headers": []}, receive, send)
    return sent[0]["status"]


def test_a_probe_passes_slow_requests_and_their_work_is_dropped_when_their_clients_leave(monkeypatch):
    monkeypatch.setattr(routing, "_READING_THREADS", 1)
    begun, test_has_ended = [], threading.Event()

    def slow(call):
        begun.append(call)
        while not test_has_ended.wait(0.01):
            raise_if_cancelled()
        return Response()

    async def run():
        routes = [Route("GET", "/slow", slow), Route("GET", "/probe", lambda _: Response(), threads=1)]
        router, leaves = Router(SimpleNamespace(repository=None), routes, json_error), asyncio.Event()
        waiting = [asyncio.create_task(ask(router, b"/slow", leaves)) for _ in range(5)]
        try:
            async with asyncio.timeout(60):
                while not begun:
                    await asyncio.sleep(0.01)
                assert await ask(router, b"/probe", asyncio.Event()) == 200
                leaves.set()
                assert await asyncio.gather(*waiting) == [400] * 5
        finally:
            test_has_ended.set()

    asyncio.run(run())
    assert len(begun) == 1
