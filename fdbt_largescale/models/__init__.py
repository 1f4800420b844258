"""pyMOR models as the package needs them: in continuous time, as dense matrices, with ports."""
