"""Respiration monitoring with a passive RFID band. Research software, not a medical device.

The public interfaces are the `bellyband` command, its config file and its MQTT messages, and in
Python `replay`, its `ReplayResult` and `__version__`. Their types are in `__init__.pyi`.
"""

from importlib import import_module

__version__ = "0.1.0"
__all__ = ["ReplayResult", "__version__", "replay"]


def __getattr__(name: str) -> object:
    """Loads the pipeline on first use, so that importing the package stays quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.report.arrays"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
