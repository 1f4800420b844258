"""The general algorithm: the smallest model of a surrogate, with its certificate.

``algorithm.py`` is the whole of it. A model is found by ``refit.py``, or by ``congruence.py`` if it
has to keep its structure.
"""
