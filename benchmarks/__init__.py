"""Measurements of speed, memory and accuracy; run each module with ``python -m``."""
