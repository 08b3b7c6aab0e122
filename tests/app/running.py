"""The app, started as a user starts it, and a browser on it."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)


class RunningApp:
    def __init__(self, folder, *words):
        self.folder = Path(folder)
        command = [sys.executable, "-m", "leakloc", "app", str(folder), "--port", "0", "--no-browser", *words]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, errors="replace")
        printed = (re.search(r"(http://127\.0\.0\.1:(\d+))/\?key=(\S+)", line) for line in self.process.stdout)
        found = next(filter(None, printed))
        self.address, self.origin, self.port, self.key = found[0], found[1], int(found[2]), found[3]

    def request(self, method, path, body=None, headers=None, with_key=True):
        """Return the status, the headers and the text of the answer, with no browser."""
        cookie = {"Cookie": f"leakloc-key-{self.port}={self.key}"} if with_key else {}
        connection = HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request(method, path, body, cookie | (headers or {}))
            answer = connection.getresponse()
            return answer.status, answer.headers, answer.read().decode("utf-8", "replace")
        finally:
            connection.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.send_signal(signal.SIGTERM)


@contextmanager
def watched_tab(browser, app, **context):
    """Yield a tab on the first screen. Any script error, server error or request to another host then fails."""
    session, faults = (
        browser.new_context(**{"viewport": {"width": 1360, "height": 860}, "locale": "en-GB"} | context),
        [],
    )
    session.set_default_timeout(180_000)

    def is_script_error(message):  # a refused form is logged as an error too
        return message.type == "error" and not re.search(r"status of 4(00|13|22)", message.text)

    session.on("weberror", lambda error: faults.append(str(error.error)))
    session.on("console", lambda message: is_script_error(message) and faults.append(message.text))
    session.on("request", lambda request: request.url.startswith(app.origin) or faults.append(request.url))
    try:
        tab = session.new_page()
        tab.goto(app.address)
        yield tab
    finally:
        session.close()
    assert not faults, faults
