"""The ward view: an ordinary MQTT subscriber that serves a web page.

broker → link → messages → board → view → web → static/
"""
