"""Linear circuits from SPICE netlists and libraries, SPEF and DSPF."""

from .dspf import read_dspf
from .flatten import flattened
from .netlist import LIBRARY_SUFFIXES, parse
from .nodal import nodal_model
from .spef import read_spef

__all__ = ["LIBRARY_SUFFIXES", "flattened", "nodal_model", "parse", "read_dspf", "read_spef"]
