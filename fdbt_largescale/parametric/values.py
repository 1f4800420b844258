"""Parameter values to train on and to test on."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
from pymor.parameters.base import Mu, ParameterSpace

from ..errors import FDBTError

DEPTH = 1e-3
"""A range that reaches zero is sampled by decades down to this share of its far end."""
OVERHANG = 0.2
"""Training values are drawn from a range that is wider by this share at each end, and clipped."""
MOST_CORNERS = 64
MOST_REJECTIONS = 10_000


class Values:
    """A seeded source of values: half are spread evenly, and half evenly over the decades."""

    def __init__(self, parameters: Any, space: Any) -> None:
        if not isinstance(space, ParameterSpace):
            raise FDBTError(
                f"parameter_space must be a ParameterSpace, not {type(space).__name__}; make one "
                "with fom.parameters.space(low, high), or with a dict of such ranges"
            )
        if not parameters <= space.parameters:
            raise FDBTError(
                f"the model has the parameters {dict(parameters)}, but parameter_space has "
                f"{dict(space.parameters)}; make it with fom.parameters.space"
            )
        self._space, self._random = space, np.random.default_rng(0)
        ranges = [space.ranges[name] for name in space.parameters]
        self._edges = np.repeat(ranges, list(space.parameters.values()), axis=0).T.astype(float)
        if not np.isfinite(self._edges).all():
            raise FDBTError("the ranges of parameter_space must be finite")
        sizes, has_one_sign = np.abs(self._edges), self._edges.prod(axis=0) > 0
        self._knee = DEPTH * np.where(has_one_sign, sizes.min(axis=0), sizes.max(axis=0)) + 1e-300

    def _at(self, shares: np.ndarray, by_decades: bool) -> Mu:
        low, high = np.arcsinh(self._edges / self._knee) if by_decades else self._edges
        places = low + shares * (high - low)
        places = self._knee * np.sinh(places) if by_decades else places
        places = np.select([shares <= 0, shares >= 1], self._edges, np.clip(places, *self._edges))
        return self._space.parameters.parse(places)

    def _stream(self, overhang: float) -> Iterator[Mu]:
        rejections = 0
        while rejections < MOST_REJECTIONS:
            shares = self._random.uniform(-overhang, 1 + overhang, len(self._knee))
            mu = self._at(shares, by_decades=self._random.random() < 0.5)
            rejections = 0 if self._space.contains(mu) else rejections + 1
            if not rejections:
                yield mu
        raise FDBTError(
            f"the constraints of parameter_space reject {MOST_REJECTIONS} random values in a row; "
            "narrow its ranges to where they hold"
        )

    def centre(self) -> Mu:
        """Return the middle of the ranges, or a random value if the constraints exclude that."""
        mu = self._at(np.full(len(self._knee), 0.5), by_decades=True)
        return mu if self._space.contains(mu) else self.random(1)[0]

    def corners(self, most: int = MOST_CORNERS) -> list[Mu]:
        """Return all corners that the constraints allow, or a random choice of them."""
        count = len(self._knee)
        corners: Any = product((0, 1), repeat=count)
        if 2**count > most:
            corners = self._random.integers(0, 2, (most, count))
        values = (self._at(np.array(corner), by_decades=False) for corner in corners)
        return [mu for mu in values if self._space.contains(mu)]

    def random(self, count: int) -> list[Mu]:
        """Return values that are drawn from the ranges themselves."""
        return list(islice(self._stream(0.0), count))

    def training(self, count: int) -> list[Mu]:
        """Return values of which many lie on the boundary, where errors are largest."""
        return list(islice(self._stream(OVERHANG), count))


def distinct(values: list[Mu]) -> list[Mu]:
    """Return the values in their order, without repetitions."""
    return list({mu.to_numpy().tobytes(): mu for mu in values}.values())


def shown(mu: Mu) -> str:
    """Return parameter values as text for a message."""
    return ", ".join(f"{name} = {np.array2string(x, precision=4)}" for name, x in mu.items())
