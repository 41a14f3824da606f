import contextlib
import threading

import pytest

pytest.importorskip("fastapi", reason="the pages need the classroom extra")

from seqeq.web.server import addresses, listen, server_of


@pytest.fixture(scope="module")
def serve():
    """Serves the app that `build(address)` returns on a free loopback port, and gives that address."""
    with contextlib.ExitStack() as running:

        def start(build):
            listener = running.enter_context(listen("127.0.0.1", 0))
            [address] = addresses(*listener.getsockname())
            server = server_of(build(address))
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            running.callback(thread.join)
            running.callback(setattr, server, "should_exit", True)
            return address

        yield start


@pytest.fixture
def visitor(browser):
    """Opens pages that share no cookies. None may have a script error, or ask another server for anything."""
    faults = []
    with contextlib.ExitStack() as opened:

        def visit(url, width=375, height=740):
            context = opened.enter_context(browser.new_context(viewport={"width": width, "height": height}))
            page, home = context.new_page(), "/".join(url.split("/")[:3])
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("console", lambda note: "Content Security" in note.text and faults.append(note.text))
            page.on("request", lambda sent: sent.url.startswith((home, "data:")) or faults.append(sent.url))
            page.goto(url)
            return page

        yield visit
    assert faults == []
