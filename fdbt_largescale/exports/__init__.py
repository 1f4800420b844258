"""Reduced models in the forms that simulators take."""

from .nastran import dmig_text, op4_text
from .spice import subcircuit_text
from .touchstone import scikit_rf, touchstone_text
