"""Watching boxes from outside, over MQTT: what is known, and what must sound.

broker → link → messages → board → alerts

Only `link` does I/O. The rest takes the time as an argument, so it runs on any clock.
"""
