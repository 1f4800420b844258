"""Errors in time: a surrogate for a step response, and the smallest model that follows it."""
