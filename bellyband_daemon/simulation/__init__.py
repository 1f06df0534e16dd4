"""Simulated patients, radio and reader, for use with no hardware."""
