"""The ward view: an ordinary MQTT subscriber that serves a web page.

watch/ → ward → view → web → static/
           └─ review/ ─┘
"""
