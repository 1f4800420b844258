"""Reduced models in the forms that simulators take."""

from .dmig import dmig_text
from .spice import subcircuit_text
from .touchstone import scikit_rf, touchstone_text

__all__ = ["dmig_text", "scikit_rf", "subcircuit_text", "touchstone_text"]
