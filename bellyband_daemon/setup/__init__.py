"""`bellyband setup`: looks at a machine, lists the steps that it needs, and takes them.

`systemd` and `mosquitto` in this folder are links to the project's own, so that a wheel has them.
"""
