"""Configuration, the window, the pipeline, the service and its commands."""
