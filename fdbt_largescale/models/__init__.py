"""What the package reads from small pyMOR models, and attaches to them: matrices and ports."""
