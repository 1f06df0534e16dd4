"""For whoever sets a box up: which tags are in view, and whether everything can be reached."""
