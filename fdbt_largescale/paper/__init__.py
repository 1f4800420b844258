"""Du and Benner's two methods, and the balancing methods that their paper compares them with.

``interval.py`` applies the interval type's square root, and ``single_frequency.py`` the SF type's
Möbius map. Both act on a small surrogate, which ``gramians.py`` grows until the singular values
have converged. So the full model sees shifted solves only. With ADI, ``adi.py`` also applies the
Möbius map to the full pencil, through those solves.
"""
