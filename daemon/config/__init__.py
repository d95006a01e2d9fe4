"""The settings. `settings.py` gathers the sections of the other modules, and loads them."""
