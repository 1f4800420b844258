"""The names and kinds of a model's ports, which travel with its B and C."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pymor.operators.numpy import NumpyMatrixOperator


class Port(NamedTuple):
    name: str
    kind: str
    """What drives it: ``'current'``, ``'voltage'`` or ``'force'``. Its output pairs with that."""


class PortOperator(NumpyMatrixOperator):
    """Any arithmetic gives a plain operator, as the ports are then no longer the same."""

    def __init__(
        self, matrix: Any, ports: tuple[Port, ...], solver: Any = None, name: str | None = None
    ) -> None:
        super().__init__(matrix, solver=solver, name=name)
        self.ports = ports


def _output_name(model: Any) -> str:
    return "Cp" if hasattr(model, "Cp") else "C"


def ports_of(model: Any) -> tuple[tuple[Port, ...], tuple[Port, ...]] | None:
    """Return the inputs and the outputs, if they are known."""
    B, C = (getattr(getattr(model, name), "ports", ()) for name in ("B", _output_name(model)))
    return (B, C) if (len(B), len(C)) == (model.dim_input, model.dim_output) else None


def with_ports(model: Any, inputs: Sequence[Port], outputs: Sequence[Port]) -> Any:
    """Return the model with these names and kinds on its ports."""
    sides = {"B": inputs, _output_name(model): outputs}
    return model.with_(
        **{x: PortOperator(getattr(model, x).matrix, tuple(ports)) for x, ports in sides.items()}
    )


def with_ports_of(fom: Any, rom: Any) -> Any:
    """Return the reduced model with the full one's ports, if those are known."""
    return with_ports(rom, *ports) if (ports := ports_of(fom)) else rom
