"""The error of a surrogate or of any reduced model, proved or estimated.

A ``Certifier`` has the surrogate grown until its error is known. The other files hold one proof
each, or the estimate.
"""
