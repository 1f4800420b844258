"""A user's model in, a plain problem in continuous time out, and the way back.

Discrete time and initial states end here: no package below knows of either.
"""
