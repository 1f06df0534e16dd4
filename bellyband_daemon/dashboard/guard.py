"""Keeps other sites and strangers out. Every request passes through here."""

import base64
import ipaddress
import time

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.dashboard.logins import FAILURE_WINDOW_S, Logins, TooManyFailures

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",  # a cached reading would be a stale one
}


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def guard(config: DashboardConfig) -> Middleware:
    names = {name.lower() for name in ("localhost", config.host, *config.names)}
    logins = Logins(config.users_file) if config.users_file else None

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        _check_host(request, names)
        if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD):
            _check_origin(request)
        if logins:
            _check_login(request, logins)
        return await handler(request)

    return check


def _check_host(request: web.Request, names: set[str]) -> None:
    """Another site can point its own name at us (DNS rebinding), but cannot own an address."""
    try:
        name = request.url.raw_host or ""
        if name.lower() not in names:
            ipaddress.ip_address(name)
    except ValueError:
        raise web.HTTPForbidden(text="Unknown host name: add it to dashboard.names.") from None


def _check_origin(request: web.Request) -> None:
    ours = (f"http://{request.host}", f"https://{request.host}")  # a proxy may add the TLS
    if request.headers.get(hdrs.ORIGIN) not in ours:
        raise web.HTTPForbidden(text="Commands are taken from the ward view's own page only.")
    # A form on another site cannot send this type, whatever an old browser does about Origin.
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Commands must be application/json.")


def credentials(request: web.Request) -> tuple[str, str]:
    """User and password, or `ValueError`."""
    scheme, encoded = request.headers.get(hdrs.AUTHORIZATION, "").split()
    if scheme.lower() != "basic":
        raise ValueError(scheme)
    user, password = base64.b64decode(encoded).decode().split(":", 1)
    return user, password


def _check_login(request: web.Request, logins: Logins) -> None:
    """HTTP Basic has no session to expire, so a room display outlasts a restart of the server."""
    try:
        if logins.check(*credentials(request), request.remote or "", time.monotonic()):
            return
    except ValueError:
        pass
    except TooManyFailures:
        raise web.HTTPTooManyRequests(
            text="Too many wrong passwords. Wait a minute.",
            headers={hdrs.RETRY_AFTER: f"{FAILURE_WINDOW_S:.0f}"},
        ) from None
    raise web.HTTPUnauthorized(
        text="Log in to see the ward view.",
        headers={hdrs.WWW_AUTHENTICATE: 'Basic realm="Ward view", charset="UTF-8"'},
    )
