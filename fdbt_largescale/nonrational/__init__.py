"""Models with any functions of frequency: a projection, and a rational fit that stands for it."""
