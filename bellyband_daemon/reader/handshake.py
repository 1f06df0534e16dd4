"""The requests that set a reader up for sensing, in order. sllurp encodes them.

Each script is a generator: it yields a request, and is sent the reader's reply.
"""

import itertools
import struct
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from sllurp.llrp_decoder import VENDOR_ID_IMPINJ
from sllurp.llrp_proto import EventState_Name2Value

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import Decoded, RadioPlan, plan_radio
from bellyband_daemon.reader.faults import Cause, ReaderFault, quote
from bellyband_daemon.reader.rospec import ROSPEC_ID, Extra, build_rospec

_KEEPALIVE_MS = 1000
_MISSED_KEEPALIVES = 5
"""After this many the reader hangs up. Otherwise a pulled cable leaves it busy with a dead link."""
_LINK_MONITOR = 38
_EVENTS = ("ROSpecEvent", "AntennaEvent", "ReaderExceptionEvent")
_ALL = 0
_LOSSES = {
    Extra.DUAL_TARGET: "the reader lacks dual-target search: tags may be read less often",
    Extra.PHASE: "the reader gives no phase: working on RSSI alone, less accurately",
    Extra.FINE_RSSI: "the reader gives RSSI in whole dB only",
    Extra.DOPPLER: "the reader gives no Doppler",
}


class Request(NamedTuple):
    name: str
    fields: dict[str, Any]
    answered: bool = True


Script = Generator[Request, Decoded, None]


class Handshake:
    """`plan`, `extras` and `unplugged` are filled in as `set_up` runs."""

    def __init__(self, config: ReaderConfig, warn: Callable[[str], None]) -> None:
        self._config, self._warn = config, warn
        self.plan: RadioPlan
        self.extras: frozenset[Extra] = frozenset()
        self.unplugged: list[int] = []

    def set_up(self) -> Script:
        capabilities = yield from _must("GET_READER_CAPABILITIES", RequestedData=_ALL)
        self.plan = plan_radio(self._config, capabilities)
        # Having nothing to delete may be called an error. A ROSpec that remains makes ours fail.
        yield Request("DELETE_ACCESSSPEC", {"AccessSpecID": _ALL})
        yield Request("DELETE_ROSPEC", {"ROSpecID": _ALL})
        # Whatever a ROSpec leaves unsaid is taken from the settings of an earlier client.
        if not _ok((yield Request("SET_READER_CONFIG", {"ResetToFactoryDefaults": True}))):
            self._warn("the reader refused a reset: an earlier client's settings may be in force")
        impinj = _ok((yield Request("IMPINJ_ENABLE_EXTENSIONS", {})))
        settings = yield from _must("GET_READER_CONFIG", RequestedData=_ALL)
        ports = settings.get("AntennaProperties", ())
        self.unplugged = [port["AntennaID"] for port in ports if not port["AntennaConnected"]]
        yield Request("ENABLE_EVENTS_AND_REPORTS", {}, answered=False)
        yield from _ask_for_signs_of_life(impinj)
        yield from self._add_best_rospec(list(Extra) if impinj else [Extra.SENSITIVITY])
        yield from _must("ENABLE_ROSPEC", ROSpecID=ROSPEC_ID)
        lost = [words for extra, words in _LOSSES.items() if extra not in self.extras]
        for words in lost if impinj else [_LOSSES[Extra.PHASE]]:
            self._warn(words)

    def restart_inventory(self) -> Script:
        yield Request("DELETE_ROSPEC", {"ROSpecID": _ALL})
        yield from _must("ADD_ROSPEC", ROSpec=build_rospec(self._config, self.plan, self.extras))
        yield from _must("ENABLE_ROSPEC", ROSpecID=ROSPEC_ID)

    def _add_best_rospec(self, wanted: list[Extra]) -> Script:
        """A refusal seldom says what is lacking, so each choice is tried, from the best down."""
        for kept in itertools.product((True, False), repeat=len(wanted)):
            self.extras = frozenset(itertools.compress(wanted, kept))
            rospec = build_rospec(self._config, self.plan, self.extras)
            reply = yield Request("ADD_ROSPEC", {"ROSpec": rospec})
            if _ok(reply):
                return
            if _status(reply).endswith("DeviceError"):  # it may pass, and must not cost a field
                break
        raise _refused("ADD_ROSPEC", reply)


def _ask_for_signs_of_life(impinj: bool) -> Script:
    events = {name: name in _EVENTS for name in EventState_Name2Value if name != "SpecLoopEvent"}
    settings = {
        "ReaderEventNotificationSpec": {"EventNotificationState": events},
        "KeepaliveSpec": {"KeepaliveTriggerType": 1, "TimeInterval": _KEEPALIVE_MS},
    }
    payload = struct.pack("!HH", True, _MISSED_KEEPALIVES)
    monitor = {"VendorID": VENDOR_ID_IMPINJ, "Subtype": _LINK_MONITOR, "Payload": payload}
    with_monitor = Request("SET_READER_CONFIG", {**settings, "CustomParameter": [monitor]})
    if not (impinj and _ok((yield with_monitor))):
        yield from _must("SET_READER_CONFIG", **settings)


def _must(name: str, **fields: Any) -> Generator[Request, Decoded, Decoded]:
    reply = yield Request(name, fields)
    if not _ok(reply):
        raise _refused(name, reply)
    return reply


def _status(reply: Decoded) -> str:
    return str(reply["LLRPStatus"].get("StatusCode", "an unknown status"))


def _ok(reply: Decoded) -> bool:
    return _status(reply) == "Success"


def _refused(name: str, reply: Decoded) -> ReaderFault:
    reason = quote(reply["LLRPStatus"]["ErrorDescription"]) or _status(reply)
    return ReaderFault(Cause.REFUSED, f"the reader refused {name}: {reason}")
