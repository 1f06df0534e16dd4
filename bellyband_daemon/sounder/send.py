"""Sends one message through Apprise, as a program of its own: a JSON object on standard input.

With no `body`, it only checks the `url`. The last line of standard error says why it failed.
"""

import json
import logging
import sys

from bellyband_daemon.errors import missing_extra


def main() -> str | None:
    try:
        import apprise
    except ImportError:
        return str(missing_extra("escalation"))
    order = json.load(sys.stdin)
    service = apprise.Apprise()
    logging.disable()  # a complaint about the URL might quote its secret
    if not service.add(order["url"]):
        return "Apprise does not accept this URL"
    logging.disable(logging.INFO)
    logging.basicConfig(format="%(message)s")
    if "body" in order and not service.notify(
        order["body"],
        order["title"],
        apprise.NotifyType.FAILURE,
        body_format=apprise.NotifyFormat.TEXT,  # or a bed's label would be taken for markup
    ):
        sys.exit(1)
    return None


if __name__ == "__main__":
    sys.exit(main())
