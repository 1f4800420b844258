"""Grow a projection basis, by rational Krylov or ADI, until an error function is satisfied."""
