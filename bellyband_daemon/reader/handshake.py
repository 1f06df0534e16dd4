"""sllurp's protocol object, adjusted to set a reader up for sensing."""

import logging
import struct
from collections.abc import Callable
from typing import Any

from sllurp.llrp import LLRPClient, LLRPMessage, LLRPReaderConfig, LLRPReaderState
from sllurp.llrp_decoder import VENDOR_ID_IMPINJ

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import Decoded, ReaderInfo, plan_radio

_KEEPALIVE_MS = 1000
_MISSED_KEEPALIVES = 5
"""After this many the reader hangs up. Otherwise a pulled cable leaves it busy with a dead link."""
_LINK_MONITOR = 38
_DUAL_TARGET = 2

# sllurp would log each failed retry; every failure reaches the user as a ReaderFault instead.
logging.getLogger("sllurp").setLevel(logging.CRITICAL + 1)


class Handshake(LLRPClient):  # type: ignore[misc]
    """Give it the reader's greeting, then each successful reply that it has `awaited`."""

    def __init__(self, reader: ReaderConfig, write: Callable[[bytes], None], impinj: bool) -> None:
        super().__init__(_sllurp_config(reader, impinj), transport_tx_write=write)
        self._reader = reader
        self.impinj = impinj
        self.request = ""
        """The name of the last request sent."""
        self.info: ReaderInfo | None = None
        self._optional_id: int | None = None

    @property
    def done(self) -> bool:
        return bool(self.state == LLRPReaderState.STATE_INVENTORYING)

    def awaited(self, name: str, message_id: int) -> bool:
        if name == "ERROR_MESSAGE":
            return not self.done and message_id != self._optional_id
        return not self.done and name == f"{self.request}_RESPONSE"

    def acknowledge(self, keepalive_id: int) -> None:
        """Unlike sllurp's own answer, this one carries the keepalive's id."""
        self.transport_tx_write(LLRPMessage({"KEEPALIVE_ACK": {"ID": keepalive_id}}).msgbytes)

    def stop(self) -> None:
        self.sendMessage({"DELETE_ROSPEC": {"ROSpecID": 0}})
        self.sendMessage({"CLOSE_CONNECTION": {}})

    def parseCapabilities(self, capdict: Decoded) -> None:
        plan = plan_radio(self._reader, capdict, self.impinj)
        self.info, self.reader_mode = plan.info, plan.mode
        self.config.tx_power = dict.fromkeys(self._reader.antennas, plan.power_index)
        self.config.frequencies = {"HopTableId": plan.hop_table_id, "ChannelList": [plan.channel]}

    def getROSpec(self, force_new: bool = False) -> Any:
        rospec = super().getROSpec(force_new)
        rospec["ROReportSpec"]["N"] = 1  # one report per read, which no sllurp setting gives
        return rospec

    def send_ENABLE_EVENTS_AND_REPORTS(self) -> None:
        """A reader that never holds reports back may answer with an error, which does no harm."""
        super().send_ENABLE_EVENTS_AND_REPORTS()
        self._optional_id = self.last_msg_id

    def sendMessage(self, msg_dict: dict[str, dict[str, Any]]) -> Any:
        ((self.request, fields),) = msg_dict.items()
        if self.request == "SET_READER_CONFIG" and self.impinj:
            payload = struct.pack("!HH", True, _MISSED_KEEPALIVES)
            fields["CustomParameter"] = [
                {"VendorID": VENDOR_ID_IMPINJ, "Subtype": _LINK_MONITOR, "Payload": payload}
            ]
        return super().sendMessage(msg_dict)


def _sllurp_config(reader: ReaderConfig, impinj: bool) -> Any:
    settings: dict[str, Any] = {
        "antennas": list(reader.antennas),
        "tag_population": reader.tag_population,
        # With no dual-target search, a tag in session 2 answers once and then keeps quiet.
        "session": 2 if impinj else 0,
        "keepalive_interval": _KEEPALIVE_MS,
        "event_selector": {"ROSpecEvent": True, "AntennaEvent": True, "ReaderExceptionEvent": True},
        "tag_content_selector": {
            "EnableROSpecID": False,
            "EnableAntennaID": True,
            "EnableChannelIndex": True,
            "EnablePeakRSSI": True,
            "EnableFirstSeenTimestamp": False,
            "EnableLastSeenTimestamp": True,
            "EnableTagSeenCount": False,
        },
    }
    if impinj:
        settings["impinj_search_mode"] = _DUAL_TARGET
        settings["impinj_tag_content_selector"] = {
            "EnableRFPhaseAngle": True,
            "EnablePeakRSSI": True,
            "EnableRFDopplerFrequency": True,
        }
    return LLRPReaderConfig(settings)
