"""The codes that peers.py compares: one module each, with its `SETTINGS` and `run`."""
