"""The machine that the daemon runs on: logs, systemd, the heap and worker processes."""
