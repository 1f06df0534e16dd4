"""Plays any recording through a ward, as the bedside would have met it."""
