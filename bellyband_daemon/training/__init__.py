"""Fits the breathing-state ensemble on labelled recordings."""
