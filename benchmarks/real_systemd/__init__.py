"""Installs, upgrades and mistreats a box under a real systemd, in a Debian 12 container."""
