"""``python -m fdbt_largescale`` is the ``fdbt`` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
