"""What a pencil may use."""

from dataclasses import dataclass
from typing import Any

from ..backends import check_backend
from ..errors import FDBTError

GIB = 2**30
FACTOR_SHARE = 0.45
"""Of the memory budget, what the factorisations get; the bases get the rest."""


@dataclass(frozen=True, kw_only=True)
class Resources:
    backend: str = "auto"
    memory_gb: float = 5.0
    client: Any = None

    def __post_init__(self) -> None:
        if self.client is not None and str(self.backend).startswith("mumps"):
            raise FDBTError("MUMPS spreads its work over MPI ranks, so it takes no Dask client")
        check_backend(self.backend)
        if not self.memory_gb > 0:
            raise FDBTError(f"memory_gb must be positive, not {self.memory_gb!r}")

    @property
    def factor_bytes(self) -> float:
        return FACTOR_SHARE * self.memory_gb * GIB

    @property
    def basis_bytes(self) -> float:
        return self.memory_gb * GIB - self.factor_bytes
