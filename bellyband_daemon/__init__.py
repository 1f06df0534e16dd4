"""Respiration monitoring with a passive RFID band. Research software, not a medical device.

The public interfaces are the `bellyband` command, its config file and its MQTT messages. The only
public Python name is `__version__`; every module is internal.
"""

__version__ = "0.1.0"
