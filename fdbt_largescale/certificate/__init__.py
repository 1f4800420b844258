"""The error of a surrogate or of any reduced model, proved or estimated.

These functions read a surrogate and solve with the full model. They never change the basis, but
may return a ``Refinement``, on which the caller lets it grow.
"""
