"""Products with a model's matrices, and shifted solves; the owner of all factorisations."""
