"""HTTP: the server, the metrics and the dashboard."""
