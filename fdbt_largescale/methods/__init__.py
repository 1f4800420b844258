"""Small system in, smaller system out: one file per method, and the search among them."""
