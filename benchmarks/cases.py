"""The models of the speed benchmark, and who competes on each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fdbt_largescale import gallery

from .common import public_model

OURS = "interval", "sf", "one evaluation"
PEERS = "pyMOR BT", "pyMOR BT, tuned", "pyMOR IRKA"
EXTRAS = "interval, cholmod", "interval, pardiso"


@dataclass(frozen=True)
class Case:
    name: str
    make: Callable[[], Any]
    edge: float
    order: int
    contenders: tuple[str, ...] = OURS + PEERS
    limit: float = 45.0
    """Seconds that pyMOR's BT gets, by default or tuned."""
    diffusive: bool = True
    """Real ADI shifts suit it."""
    is_public: bool = False


def _public(name: str, edge: float, order: int, **fields: Any) -> Case:
    return Case(name, partial(public_model, name), edge, order, is_public=True, **fields)


def _generated(make: Callable, n: int, edge: float, order: int, **fields: Any) -> Case:
    return Case(f"{make.__name__}_{n}", partial(make, n), edge, order, **fields)


def lossy_ladder(n: int) -> Any:
    return gallery.ladder(n, loss=0.1)


CASES = [
    _public("iss", 3, 20, diffusive=False),
    _public("beam", 1, 12, diffusive=False),
    *(_public(f"rail_{n}", 1e-2, 40) for n in (371, 1357, 5177, 20209)),
    _public(
        "rail_79841",
        1e-2,
        40,
        contenders=OURS + PEERS + EXTRAS + ("reduce_band", "pyMOR BT, our ADI", "interval, Dask"),
        limit=400,
    ),
    _generated(gallery.heat_2d, 100_000, 100, 12, contenders=OURS),
    _generated(
        gallery.heat_2d,
        250_000,
        100,
        12,
        contenders=OURS + PEERS + EXTRAS + ("interval, Dask",),
        limit=900,
    ),
    _generated(gallery.heat_2d, 1_000_000, 100, 12, contenders=("interval",)),
    _generated(
        gallery.heat_3d,
        27_000,
        100,
        12,
        contenders=OURS + PEERS + EXTRAS + ("interval, superlu",),
        limit=30,
    ),
    _generated(gallery.heat_3d, 205_379, 100, 12, contenders=("interval",)),
    _generated(gallery.convection_diffusion, 250_000, 100, 12, limit=60),
    _generated(lossy_ladder, 100_000, 1, 8, diffusive=False, limit=20),
    _generated(lossy_ladder, 1_000_000, 1, 8, contenders=("interval",)),
    _generated(gallery.rlc_grid, 101_000, 1e9, 20, diffusive=False, limit=20),
    _generated(gallery.mass_spring_chain, 100_000, 0.5, 20, diffusive=False),
]
QUICK_CASES = [
    _generated(
        gallery.heat_2d,
        1100,
        100,
        6,
        contenders=OURS + PEERS + ("reduce_band", "pyMOR BT, our ADI"),
    )
]
BY_NAME = {case.name: case for case in CASES + QUICK_CASES}
