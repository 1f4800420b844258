"""A model as a component: its ports' own unknowns, and an interior that can be reduced."""
