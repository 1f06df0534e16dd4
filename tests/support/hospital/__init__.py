"""A ward on a virtual clock, for `benchmarks.faults`, `benchmarks.week` and their quick tests.

Real: `run_service` with its config file, journal and memory files, the broker link, and the ward
view's link, board, commands, review store and JSON. Stood in for: the sockets, Mosquitto, the
reader link, the estimator, the watch on unassigned tags, systemd and the browser.
"""
