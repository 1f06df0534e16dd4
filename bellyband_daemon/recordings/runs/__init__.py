"""The daemon's own format: every call into the ward during one run."""
