"""The running daemon: its threads, publishing, HTTP and reload."""
