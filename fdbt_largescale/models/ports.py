"""The names and kinds of a model's ports, which travel with its B and C, and names of states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pymor.operators.numpy import NumpyMatrixOperator

LOST_DIRECTION = (
    "the reduced model has lost a direction of the ports' response, such as the resistance between "
    "two pins, and will be wrong once it is connected to other parts; reduce it with "
    "keep_ports=True (--keep-ports)"
)


class Port(NamedTuple):
    name: str
    kind: str
    """What drives it: ``'current'``, ``'voltage'`` or ``'force'``. Its output pairs with that."""


class Origin(NamedTuple):
    """What an export has to know of the part that a model stands for, and of its reduction."""

    pins: Sequence[str] = ()
    """All pins of a subcircuit in their order, including those that are no ports."""
    references: Sequence[str] = ()
    """For each input, the pin that it is measured against; an empty name stands for node 0."""
    elements: int = 0
    """The number of elements in the netlist; zero if that is unknown."""
    keeps_ports: bool = False
    """The first states are the ports' own voltages or displacements."""
    has_lost_a_direction: bool = False
    top: float = 0.0
    """The highest frequency of the band for which the ports have been kept."""
    slack: float = 0.0
    """What an export of such a model may add to its relative error."""
    cost: int = 0
    """What a time step of the part costs a simulator; zero if that is unknown."""
    bias: Sequence[Sequence[float]] = ()
    """The inputs and the outputs in one static solution with the part's constant sources."""
    omissions: Sequence[str] = ()
    """What the part has and the model lacks, in words."""
    drains: Sequence[tuple[str, float]] = ()
    """Some reference pins, each with the current that constant sources lead from it to node 0."""

    def as_saved(self) -> dict[str, Any]:
        """Return the entries for a file. The first five are always there."""
        entries = list(self._asdict().items())
        return dict(entries[:5] + [(key, value) for key, value in entries[5:] if value])


UNKNOWN = Origin()


class PortOperator(NumpyMatrixOperator):
    """Any arithmetic gives a plain operator, as the ports are then no longer the same."""

    def __init__(
        self,
        matrix: Any,
        ports: tuple[Port, ...],
        solver: Any = None,
        name: str | None = None,
        origin: Origin = UNKNOWN,
    ) -> None:
        super().__init__(matrix, solver=solver, name=name)
        self.ports, self.origin = ports, origin


class StorageOperator(NumpyMatrixOperator):
    """An E that knows the names of some states, so that a message can point to one."""

    def __init__(
        self, matrix: Any, state_names: dict[int, str], solver: Any = None, name: str | None = None
    ) -> None:
        super().__init__(matrix, solver=solver, name=name)
        self.state_names = state_names


def with_state_names(model: Any, names: dict[int, str]) -> Any:
    """Return the model, whose E is a matrix, with these names for states by their index."""
    return model.with_(E=StorageOperator(model.E.matrix, names)) if names else model


def origin_of(model: Any) -> Origin:
    """Return what is known of a model's origin."""
    return getattr(model.B, "origin", UNKNOWN)


def with_origin(model: Any, origin: Origin) -> Any:
    """Return the model, whose B is a matrix, with this origin."""
    ports = getattr(model.B, "ports", ())
    return model.with_(B=PortOperator(model.B.matrix, ports, origin=origin))


def _output_name(model: Any) -> str:
    return "Cp" if hasattr(model, "Cp") else "C"


def ports_of(model: Any) -> tuple[tuple[Port, ...], tuple[Port, ...]] | None:
    """Return the inputs and the outputs, if they are known."""
    on_the_matrices = (getattr(getattr(model, x), "ports", ()) for x in ("B", _output_name(model)))
    B, C = getattr(model, "ports", on_the_matrices)
    return (B, C) if (len(B), len(C)) == (model.dim_input, model.dim_output) else None


def with_ports(
    model: Any, inputs: Sequence[Port], outputs: Sequence[Port], origin: Origin = UNKNOWN
) -> Any:
    """Return the model with these names and kinds on its ports."""
    name = _output_name(model)
    B = PortOperator(model.B.matrix, tuple(inputs), origin=origin)
    return model.with_(B=B, **{name: PortOperator(getattr(model, name).matrix, tuple(outputs))})


def with_ports_of(fom: Any, rom: Any) -> Any:
    """Return the reduced model with the full one's ports, if those are known."""
    if not (ports := ports_of(fom)):
        return rom
    return with_ports(rom, *ports, origin_of(fom)._replace(keeps_ports=False))
