"""The machine that the daemon runs on: logs, systemd and the heap."""
