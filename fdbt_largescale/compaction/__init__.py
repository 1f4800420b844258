"""The same design with fewer parasitics: node elimination in a netlist, DSPF or SPEF."""

from .compact import Compaction, compact_netlist

__all__ = ["Compaction", "compact_netlist"]
