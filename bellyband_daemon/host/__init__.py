"""What touches this computer: its files, its log and systemd."""
