"""Ordinary models of many kinds, each of which ``reduce_band`` must answer."""
