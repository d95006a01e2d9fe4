"""What is kept on disk: history, recordings, matrices and atlases."""
