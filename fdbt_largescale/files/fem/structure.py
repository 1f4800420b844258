"""From exported matrices to those of a model: mirrored, supported, damped, and with ports."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...arguments import finite_number
from ...errors import FDBTError, InvalidModelError, warn
from ...models.assembly import require_finite
from ...models.dofs import PORT, direction_number
from ...models.ports import Port
from ..limits import MAX_STATES
from .entries import DIRECTIONS, Entries
from .nodes import InRange

HELD = 1e35
"""Abaqus marks a support by 1e36 on the diagonal."""
MECHANICAL = {1, 2, 3, 4, 5, 6}
LOAD = "load"
"""As a port, the load vectors that are stored with K."""
ALL_DIRECTIONS = re.compile(r"(-?\d{1,12})[.:]\*", re.ASCII)


class MissingPortsError(InvalidModelError):
    """The matrices are there, but make no model yet."""

    def __init__(self, message: str, matrices: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.matrices = matrices or {}


@dataclass(frozen=True)
class StructureOptions:
    ports: Sequence[Any] | None = None
    outputs: Sequence[Any] | None = None
    rayleigh: Sequence[float] | None = None
    loss_factor: float | None = None
    symmetric: bool | None = None

    def __post_init__(self) -> None:
        if self.rayleigh is not None and np.shape(self.rayleigh) != (2,):
            raise FDBTError(f"rayleigh must be (a, b), for D = aM + bK; not {self.rayleigh!r}")
        a, b = (0, 0) if self.rayleigh is None else self.rayleigh
        for name, value in ("rayleigh", a), ("rayleigh", b), ("loss_factor", self.loss_factor or 0):
            if finite_number(name, value) < 0:
                raise FDBTError(f"{name} must not be negative, or the model gives out energy")

    def completed(self, name: str, matrix: Any, is_half: bool = False) -> Any:
        """With its other triangle, if no entry off the diagonal has its counterpart."""
        if self.symmetric is False or matrix.shape[0] != matrix.shape[1]:
            return matrix
        half = sparse.csc_array(matrix)
        off = half - sparse.diags_array(half.diagonal())
        mirrored = sparse.csc_array(off.T)
        if not off.count_nonzero() or (off != 0).multiply(mirrored != 0).count_nonzero():
            return matrix
        if not (is_half or self.symmetric):
            warn(
                f"{name} holds one triangle only, and is taken as half of a symmetric matrix; pass "
                "symmetric=False (--no-symmetric) to keep it, or True to confirm"
            )
        return half + mirrored

    def damped(self, M: Any, D: Any, K: Any) -> tuple[Any, Any]:
        """D, which may be None, and K."""
        if self.rayleigh is not None:
            added = self.rayleigh[0] * M + self.rayleigh[1] * K.real
            D = added if D is None else D + added
        return D, K + 1j * self.loss_factor * K.real if self.loss_factor else K


def structure_matrices(
    found: Mapping[str, Entries],
    mapping: np.ndarray | None,
    options: StructureOptions,
    has_no_mass: bool,
) -> tuple[dict[str, Any], list[list[Port]]]:
    """Return K, M, E (the damping), B and the outputs; and the ports, if they have names.

    A model of first order has no M. With ``has_no_mass``, the user has said that it is one.
    """
    squares = {role: found[role] for role in "KMDH" if role in found}
    if len({x.is_labelled for x in squares.values()}) > 1:
        raise InvalidModelError("some matrices are by equation and some by node; export them alike")
    if len(shapes := {x.shape for x in squares.values() if x.shape}) > 1 or any(
        a != b for a, b in shapes
    ):
        sizes = ", ".join(
            f"{role} is {x.shape[0]}×{x.shape[1]}" for role, x in squares.items() if x.shape
        )
        raise InvalidModelError(f"the matrices must be square and of one size, but {sizes}")
    equations = _Equations(list(squares.values()), mapping)
    matrices = {role: equations.square(x) for role, x in squares.items()}
    for role, matrix in matrices.items():
        require_finite(role, matrix.data)
        matrices[role] = options.completed(role, matrix, squares[role].is_half)
    free = equations.hold_supports(matrices)
    for role, matrix in matrices.items():
        is_whole = len(free) == matrix.shape[0]
        matrices[role] = sparse.csc_array(matrix if is_whole else matrix[free][:, free])
    if _is_first_order(matrices, equations, has_no_mass):
        matrices.pop("M", None)
    elif missing := [role for role in "KM" if role not in matrices]:
        raise MissingPortsError(
            f"there is no {' and no '.join(missing)}; name its file or matrix with "
            f"names={{'{missing[0]}': NAME}} (--name {missing[0]}=NAME)",
            matrices,
        )
    given = {
        role: equations.port_matrix(role, found[role])
        for role in ("B", "C", "Cp", "Cv")
        if role in found
    }
    if "K" in found and (loads := found["K"].loads) is not None:
        equations.loads = equations.port_matrix("B", loads)
        if not (options.ports or "B" in given):
            options = replace(options, ports=[LOAD])
        elif not any(str(port).lower() == LOAD for port in options.ports or ()):
            warn(f"the stored load is not used; to make it an input, add the port '{LOAD}'")
    if not (options.ports or "B" in given):
        raise MissingPortsError(
            "the matrices come without inputs and outputs; name them, as in "
            f"ports=['{equations.example}'] (--ports {equations.example}), and likewise outputs",
            matrices,
        )
    sides = [equations.ports(x) for x in (options.ports, options.outputs or options.ports) if x]
    if options.ports:
        given = {"B": sides[0][0]}
    if sides:
        given = {"B": given["B"], "C": sides[-1][0].T}
    if "H" in matrices:
        matrices["K"] = matrices["K"] + 1j * matrices.pop("H")
    matrices |= {"E": matrices.pop("D")} if "D" in matrices else {}
    return matrices | given, [ports for _, ports in sides] if options.ports else []


def _is_first_order(matrices: dict[str, Any], equations: "_Equations", has_no_mass: bool) -> bool:
    """Return whether this is heat flow or the like, whose capacity is exported as the damping."""
    if not {"K", "D"} <= set(matrices) or ("M" in matrices and matrices["M"].count_nonzero()):
        return False
    directions = equations.directions
    if has_no_mass or (directions and not directions & MECHANICAL):
        return True
    if directions or "M" in matrices:
        return False
    warn(
        "there is no M, so the model is taken to be of first order, as in heat flow, with D as the "
        "capacity; confirm that with names={'M': None} (--name M=), or name the file of M"
    )
    return True


def _distinct(indices: np.ndarray) -> np.ndarray:
    """Return the distinct indices in order. Both ways are quicker than np.unique's hashing."""
    if len(indices) and 0 <= indices.min() <= indices.max() <= len(indices):
        return np.flatnonzero(np.bincount(indices))
    indices = np.sort(indices)
    return indices[np.diff(indices, prepend=indices[:1] - 1) > 0]


def _places(keys: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return where each index stands among the sorted keys, which mostly have no gaps."""
    has_gaps = keys[-1] - keys[0] >= len(keys)
    return (np.searchsorted(keys, indices) if has_gaps else indices - keys[0]).astype(np.int32)


class _Equations:
    """The equations that some matrix uses. A header may claim far more of them."""

    def __init__(self, squares: list[Entries], mapping: np.ndarray | None) -> None:
        self.loads: sparse.csc_array | None = None
        sides = [_distinct(side) for x in squares for side in (x.rows, x.columns)]
        self._keys = _distinct(np.concatenate([np.zeros(0, np.int64), *sides]))
        if not len(self._keys):
            raise InvalidModelError("there is no K or M with any entry; choose them with names=")
        self._is_labelled = squares[0].is_labelled
        self._numbers = np.arange(1, len(self._keys) + 1) if self._is_labelled else self._keys
        self._size = max([int(self._numbers[-1]), *(x.shape[0] for x in squares if x.shape)])
        self._labels = self._keys if self._is_labelled else None
        if mapping is not None and not self._is_labelled:
            if len(mapping) != self._size:
                raise InvalidModelError(
                    f"the matrices have {self._size} equations, but their table of nodes has "
                    f"{len(mapping)}; one is truncated, or from another run"
                )
            self._labels = mapping[self._keys - 1]

    def square(self, entries: Entries) -> sparse.csc_array:
        places = tuple(_places(self._keys, x) for x in (entries.rows, entries.columns))
        values = entries.values.astype(np.result_type(entries.values, float), copy=False)
        return sparse.csc_array((values, places), (len(self._keys),) * 2)

    def hold_supports(self, matrices: Mapping[str, Any]) -> np.ndarray:
        """Drop the equations that are held, or empty; return which are left."""
        is_free = np.any([abs(x).sum(axis) for x in matrices.values() for axis in (0, 1)], axis=0)
        if "K" in matrices:
            is_free &= matrices["K"].diagonal().real < HELD
        if not is_free.any():
            raise InvalidModelError("every degree of freedom is held")
        self._keys, self._numbers = self._keys[is_free], self._numbers[is_free]
        self._labels = None if self._labels is None else self._labels[is_free]
        return np.flatnonzero(is_free)

    @property
    def directions(self) -> set[int]:
        """Those that occur; none if the equations have no labels."""
        return set() if self._labels is None else set((self._labels % DIRECTIONS).tolist())

    @property
    def example(self) -> str:
        if self._labels is None:
            return str(self._numbers[-1])
        return "{}.{}".format(*divmod(int(self._labels.max()), DIRECTIONS))

    def ports(self, names: Sequence[Any]) -> tuple[sparse.csc_array, list[Port]]:
        """Return a column and a port for each name, or for each direction or load that it means."""
        blocks, found = [], list[str]()
        for is_load, group in groupby(
            map(str, self._without_gaps(names)), lambda x: x.lower() == LOAD
        ):
            if is_load and self.loads is not None:
                count = self.loads.shape[1]
                blocks.append(self.loads)
                found += [f"{LOAD} {i + 1}" for i in range(count)] if count > 1 else [LOAD]
                continue
            own = [each for name in group for each in self._expanded(name)]
            rows = [self._row(name.strip()) for name in own]
            blocks.append(sparse.eye_array(len(self._keys), format="csc")[:, rows])
            found += own
        return sparse.hstack(blocks, "csc"), [Port(name, "force") for name in found]

    def _without_gaps(self, names: Sequence[Any]) -> Sequence[Any]:
        """Return the names, without the nodes of ranges that are held or not in the model."""
        if self._labels is None or not any(isinstance(x, InRange) for x in names):
            return names
        free = {f"{node}.*" for node in _distinct(self._labels // DIRECTIONS).tolist()}
        kept = [x for x in names if x in free or not isinstance(x, InRange)]
        if 0 < len(kept) < len(names):
            warn(
                f"{len(names) - len(kept)} of the nodes in the list's ranges are held or not in "
                "the model, and are left out"
            )
        return kept or names

    def _expanded(self, name: str) -> list[str]:
        """Return the name itself; for 12.*, the names of all free directions of that node."""
        if not (match := ALL_DIRECTIONS.fullmatch(name.strip())):
            return [name]
        labels = np.zeros(0, int) if self._labels is None else self._labels
        directions = np.sort(labels[labels // DIRECTIONS == int(match[1])] % DIRECTIONS)
        # Without any, the first direction gets the error that says why.
        return [f"{match[1]}.{direction}" for direction in directions.tolist() or [1]]

    def _row(self, name: str) -> int:
        try:
            number, direction = match.groups() if (match := PORT.fullmatch(name)) else ("", "")
            key = (
                int(number) * DIRECTIONS + direction_number(direction) if direction else int(number)
            )
        except ValueError:
            raise InvalidModelError(
                f"the port {name!r} must be a node and a direction, as 12.3, or an equation"
            ) from None
        if direction and self._labels is None:
            raise InvalidModelError(
                f"the port {name} names a node, but the files have equations only; give one, as "
                f"{self.example}, or their table with names={{'mapping': FILE}} (--name "
                "mapping=FILE)"
            )
        if not len(found := np.flatnonzero((self._labels if direction else self._numbers) == key)):
            raise InvalidModelError(
                f"the port {name} is held or not in the model; the last free one is {self.example}"
            )
        return int(found[0])

    def port_matrix(self, role: str, entries: Entries) -> sparse.csc_array:
        """As a file gives it, without the rows that are held."""
        rows, columns = entries.rows, entries.columns
        height, width = entries.shape or (self._size, int(columns.max(initial=1)))
        if not entries.is_labelled and width == self._size and (role != "B" or height != width):
            rows, columns, height, width = columns, rows, width, height
        if (height != self._size and not entries.is_labelled) or width > MAX_STATES:
            raise InvalidModelError(f"{role} must have {self._size} rows or columns")
        keys = self._keys if entries.is_labelled else self._numbers
        free = np.isin(rows, keys)
        places = np.searchsorted(keys, rows[free]), columns[free] - 1
        matrix = sparse.csc_array((entries.values[free], places), (len(keys), width))
        return (
            matrix
            if role == "B"
            else sparse.csc_array(matrix.conj().T if entries.is_labelled else matrix.T)
        )
