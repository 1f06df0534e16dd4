"""What a column's name says that it holds, as vendors and researchers spell and misspell it."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from bellyband_daemon.recordings.exports.units import UNITS

_TIME = "(time(stamps?|stap|stmp)?|datetime|ts|clock|时间戳?)(utc|uptime|iso|unix|epoch)?"
_RSSI = "(rssi?|signalstrength)(value|level)?"
_NUMBER = "(id|index|idx|no|nr|num|number)?"
# Best first: the reader's clock before the host's, fine values before coarse or derived ones.
_PATTERNS = {
    "time": (
        f"interrogator{_TIME}",
        f"(reader|tag)?first(seen|read)({_TIME}|at|utc)?|first({_TIME})?",
        f"(reader|tag)?last(seen|read)({_TIME}|at|utc|on)?|last({_TIME})?",
        f"(reader|rfid|llrp|device|impinj|tag|read|seen){_TIME}|{_TIME}reader",
        f"{_TIME}|t",
        f"(relative|rel|elapsed|offset|unix|epoch|utc|iso)({_TIME})?|seconds|millis",
        f"(absolute|host|pc|sys(tem)?|computer|local|wall|server|received?|recv|log){_TIME}"
        f"|{_TIME}(host|pc|local)|(created|received)at",
    ),
    "epc": (
        "epchex|idhex",
        "(tag)?epcs?(96|id|code|data|value|string|str|number|no)?",
        "tag(id|uid)?|标签",
    ),
    "rssi": (
        "(prec[eis]+|impinjpeak|impinj)rssi",
        "peekrssi",  # TagSee's name for the finer of its two
        f"(tag|rf)?{_RSSI}",
        f"peak{_RSSI}",
        "prx|rxpower|信号强度",
    ),
    "phase": ("phase", "(impinj|tag|raw)?(rf)?(phase|pahse)(angle|angel|value)?|相位"),
    "doppler": ("doppler", "(impinj)?(rf)?dop[ple]+r(freq(uency)?)?(shift)?|多普勒"),
    "channel": (f"(rf|freq|frequency)?(ch|chan|chann?el){_NUMBER}|(freq|frequency|hop)index",),
    "frequency": ("(rf|tx|channel|carrier|center)?freq(uency|uence)?|频率",),
    "antenna": (
        f"(tx|reader|tag|read|idof)?ant([en]+a|enne)?(port)?{_NUMBER}|天线号?",
        f"(rx)?ant(enna)?(port|name)|port{_NUMBER}|readpoint",
    ),
    "reader": ("reader(name|id|hostname|ip|address)?|hostname",),
    "date": ("date",),
}
QUANTITIES = tuple(_PATTERNS)
_UNIT_WORDS = {
    "ms": "ms|msec|millis|milliseconds",
    "us": "us|usec|micros|microseconds",
    "ns": "ns|nanoseconds",
    "s": "s|sec|secs|seconds",
    "min": "min|minutes",
    "h": "h|hours",
    "rad": "rad|rads|radian|radians",
    "deg": "deg|degs|degree|degrees",
    "counts": "counts|raw",
    "dbm": "dbm|db",
}
_LONGEST_NAME = 80


class Meaning(NamedTuple):
    quantity: str
    rank: int
    """Among names for the same quantity, the lowest is the best."""
    unit: str | None


def plain_name(name: str) -> str:
    """Only letters and digits: Time (µs) is timeus."""
    text = unicodedata.normalize("NFKC", name).lower().replace("μ", "u").replace("°", "deg")
    return re.sub(r"[\W_]", "", text)


@lru_cache(1024)
def meaning_of(name: str) -> Meaning | None:
    """Brackets that give no unit are passed over."""
    if not 0 < len(name) <= _LONGEST_NAME:
        return None
    return _meaning(plain_name(name)) or _meaning(plain_name(re.split(r"[(\[]", name)[0]))


def _meaning(plain: str) -> Meaning | None:
    for quantity, patterns in _PATTERNS.items():
        stems: list[tuple[str, str | None]] = [(plain, None)]
        for unit in UNITS.get("frequency" if quantity == "channel" else quantity, ()):
            for word in _UNIT_WORDS.get(unit, unit).split("|"):
                if plain.endswith(word):
                    stems.append((plain.removesuffix(word).removesuffix("in"), unit))
        for stem, named_unit in stems:
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(pattern, stem):
                    return Meaning(quantity, rank, named_unit)
    return None
