"""For whoever sets a box up: which tags are in view, and whether everything works.

listening  takes the readers for a while
breathing  judges which of the tags heard are on someone who breathes
scan       lists them, with config blocks
review     what can be said of a config without connecting
checks     what can be said after connecting
exposure   how strong the radio is at the patient
aim        shows how well each antenna sees each tag, by asking the running daemon
findings   how all of these speak
"""
