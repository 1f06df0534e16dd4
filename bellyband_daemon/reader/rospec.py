"""The ROSpec, which tells a reader what to read and report: every read, singly, for ever."""

from collections.abc import Container
from enum import Enum, auto
from typing import Any

from sllurp.llrp_proto import LLRPROSpec, Param_struct

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import RadioPlan


class Extra(Enum):
    """What a reader may refuse and still be of use, the most valuable first."""

    PHASE = auto()
    DUAL_TARGET = auto()
    FINE_RSSI = auto()
    DOPPLER = auto()
    SENSITIVITY = auto()


ROSPEC_ID = 1
_DUAL_TARGET = 2
_CONTENT = {"EnableROSpecID": False, "EnableChannelIndex": True, "EnableTagSeenCount": False}
_IMPINJ_CONTENT = {
    Extra.PHASE: ("ImpinjEnableRFPhaseAngle", "RFPhaseAngleMode"),
    Extra.FINE_RSSI: ("ImpinjEnablePeakRSSI", "PeakRSSIMode"),
    Extra.DOPPLER: ("ImpinjEnableRFDopplerFrequency", "RFDopplerFrequencyMode"),
}
_EPC_BANK, _EPC_FIRST_BIT, _DO_NOT_TRUNCATE = 1, 32, 1
_SELECT_ONLY_THESE, _SELECT_THESE_TOO = 0, 1

# sllurp cannot encode a filter's action, without which a second filter would undo the first.
_ACTION = "C1G2TagInventoryStateUnawareFilterAction"
Param_struct.setdefault(_ACTION, {"type": 334, "encode": lambda par, _: bytes([par["Action"]])})


def build_rospec(config: ReaderConfig, plan: RadioPlan, extras: Container[Extra]) -> Any:
    dual_target = Extra.DUAL_TARGET in extras
    rospec = LLRPROSpec(
        plan.mode,
        ROSPEC_ID,
        antennas=list(config.antennas),
        tx_power=dict(plan.power_indices),
        tag_content_selector=_CONTENT,
        # With no dual-target search, a tag in session 2 answers once and then keeps quiet.
        session=2 if dual_target else 0,
        impinj_search_mode=_DUAL_TARGET if dual_target else None,
        tag_population=config.tag_population,
        frequencies={"HopTableId": plan.hop_table_id, "ChannelList": [plan.channel]},
    )
    report = rospec["ROReportSpec"]
    report["N"] = 1  # one report per read, which no sllurp setting gives
    content = {
        name: {switch: True} for extra, (name, switch) in _IMPINJ_CONTENT.items() if extra in extras
    }
    if content:
        report["ImpinjTagReportContentSelector"] = content
    for antenna in rospec["AISpec"][0]["InventoryParameterSpec"][0]["AntennaConfiguration"]:
        if Extra.SENSITIVITY in extras and plan.sensitivity_index:
            antenna["RFReceiver"] = {"ReceiverSensitivity": plan.sensitivity_index}
        antenna["C1G2InventoryCommand"][0]["C1G2Filter"] = [
            {
                "T": _DO_NOT_TRUNCATE,
                "C1G2TagInventoryMask": {
                    "MB": _EPC_BANK,
                    "Pointer": _EPC_FIRST_BIT,
                    "TagMask": mask,
                },
                _ACTION: {"Action": _SELECT_THESE_TOO if index else _SELECT_ONLY_THESE},
            }
            for index, mask in enumerate(plan.prefixes)
        ]
    return rospec
