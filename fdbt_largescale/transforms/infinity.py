"""A band that reaches infinity, as a finite band and a ``Tail``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arguments import Edges, merged
from ..certificate.tail import PAST_THE_POLES, Tail, tail_within
from ..errors import FDBTError
from ..models.nonrational import as_nonrational
from ..pencil.limit import Limit, limit_at_infinity
from ..surrogate.goal import Goal
from ..surrogate.surrogate import Surrogate
from .ports import require_dense_ports
from .workspace import Workspace

MOST_TAILS = 4
"""How often the cut may move out, because the tail has turned out to matter."""


def reaches_infinity(bands: Sequence[Edges]) -> bool:
    return not np.isfinite(bands).all()


def cut_at(bands: Sequence[Edges], cut: float) -> list[Edges]:
    """Return the bands with this frequency in place of infinity."""
    return merged((-cut if a == -np.inf else a, cut if b == np.inf else b) for a, b in bands)


def in_own_time(fom: Any, mu: Any, bands: list[Edges]) -> list[Edges]:
    """Return the bands; in discrete time, infinity stands for the Nyquist frequency."""
    model = fom.fom if isinstance(fom, Workspace) else fom
    if not reaches_infinity(bands):
        return bands
    if as_nonrational(model, mu) is not None:
        raise FDBTError(
            "a model with delays or other functions of frequency has no known limit at infinity; "
            "give a finite band"
        )
    if model.sampling_time:
        return cut_at(bands, np.pi / model.sampling_time)
    require_dense_ports(model, "a band to infinity")
    return bands


class InfiniteBand:
    """Chooses the cut for one model and its bands."""

    def __init__(
        self, workspace: Workspace, bands: Sequence[Edges], limit: Limit | None = None
    ) -> None:
        self._workspace, self._bands = workspace, bands
        self.limit = limit or limit_at_infinity(workspace.pencil, workspace.problem.growth)
        edges = np.ravel(bands)
        self._signs = list(np.sign(edges[np.isinf(edges)]))
        self._least = 2 * float(np.abs(edges[np.isfinite(edges)]).max(initial=0.0))

    def first_surrogate(self) -> Surrogate:
        """Return a rough one, which shows the size of the response."""
        workspace = self._workspace
        bands = cut_at(self._bands, max(workspace.pencil.rate, self._least))
        return workspace.response_builder().surrogate(Goal(workspace.band(bands)))

    def tail(self, level: float, is_past_the_poles: bool = False) -> Tail:
        """Return a tail in which the full model stays within this level of its limit."""
        pencil, least = self._workspace.pencil, self._least
        if is_past_the_poles:
            least = max(least, PAST_THE_POLES * pencil.fastest_rate)
        return tail_within(pencil, self.limit, level, least, self._signs)
