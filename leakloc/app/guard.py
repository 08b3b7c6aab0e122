"""What every request passes before it reaches a screen."""

import secrets
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from leakloc.app.forms import label_spelling
from leakloc.messages import say, speaking
from leakloc.messages.audience import known_language

LANGUAGE_COOKIE = "leakloc-language"
# Pictures from elsewhere are the map's background, which stays off until it is chosen.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; object-src 'none'; "
    "img-src 'self' data: https: http:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """Refuses a request that is for another host, comes from another site or lacks the key.

    The key comes once in the address, and from then on in a cookie.
    """

    def __init__(self, app: ASGIApp, key: str, port: int, lang: str | None) -> None:
        self._app, self._key, self._lang = app, key, lang
        self._hosts = {name + ("" if port == 80 else f":{port}") for name in ("127.0.0.1", "localhost")}
        self._cookie = f"leakloc-key-{port}"  # all ports share their cookies

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        has_key = self._is_key(request.query_params.get("key"))

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if has_key and not refusal:
                    headers.append("Set-Cookie", f"{self._cookie}={self._key}; Path=/; HttpOnly; SameSite=Strict")
            await send(message)

        with speaking(self._language(request), label_spelling):
            refusal = None
            if not self._is_own(request):
                refusal = PlainTextResponse(say("app.foreign_request"), 403)
            elif not has_key and not self._is_key(request.cookies.get(self._cookie)):
                refusal = PlainTextResponse(say("app.no_key"), 401)
            await (refusal or self._app)(scope, receive, send_with_headers)

    def _is_key(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode("utf-8", "replace"), self._key.encode())

    def _is_own(self, request: Request) -> bool:
        headers = request.headers
        if (host := headers.get("host", "").lower()) not in self._hosts:
            return False
        try:
            sources = [urlsplit(headers[name])[:2] for name in ("origin", "referer") if name in headers]
        except ValueError:
            return False
        is_same_site = headers.get("sec-fetch-site", "none") in ("same-origin", "none")
        return is_same_site and all(source == ("http", host) for source in sources)

    def _language(self, request: Request) -> str | None:
        """Return the language chosen in the app, else at its start, else in the browser."""
        accepted = (part.partition(";")[0] for part in request.headers.get("accept-language", "").split(","))
        wishes = (request.cookies.get(LANGUAGE_COOKIE, ""), self._lang or "", *accepted)
        return next(filter(None, map(known_language, wishes)), None)
