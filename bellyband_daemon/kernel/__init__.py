"""The front end's arithmetic, in C. `kernel.h` is its map, and `dsp.front_end` its only caller.

Installing the project compiles it. In a checkout whose C has changed since, importing this does.
"""

import ctypes
from itertools import count, takewhile
from pathlib import Path

from bellyband_daemon.errors import UserError
from bellyband_daemon.kernel.compiler import build, library_name


class _Place(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("first", ctypes.c_size_t), ("size", ctypes.c_size_t))


def _load() -> ctypes.CDLL:
    library = Path(__file__).with_name(library_name())
    try:
        return ctypes.CDLL(str(library if library.exists() else build(library.parent)))
    except OSError as error:
        raise UserError(
            f"the kernel is not built for this machine ({error}). "
            "Install Bellyband again here, from its source, with pip"
        ) from None


_LIBRARY, _ADDRESS = _load(), ctypes.c_void_p
start, resume, advance = _LIBRARY.start, _LIBRARY.resume, _LIBRARY.advance
start.argtypes, start.restype = (_ADDRESS,), None
resume.argtypes, resume.restype = (_ADDRESS, ctypes.c_bool, ctypes.c_float), None
advance.argtypes = (_ADDRESS, _ADDRESS, ctypes.c_int, _ADDRESS, _ADDRESS, ctypes.c_int)
advance.restype = ctypes.c_bool

_PLACES = ctypes.pointer(_Place.in_dll(_LIBRARY, "places"))
PLACES = {
    place.name.decode(): slice(place.first // 4, (place.first + place.size) // 4)
    for place in takewhile(lambda place: place.name, (_PLACES[index] for index in count()))
}
"""Where a struct's part lies, as in `"Track.mean"`, when the struct is an array of singles."""
