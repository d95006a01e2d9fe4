"""The frame and update sockets."""
