"""One call of the corpus, to ``reduce_band`` or to a named reductor, and what it has stated."""

import signal
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import fdbt_largescale as fdbt

from .truth import Edges

Run = dict[str, Any]


class Answer(NamedTuple):
    """A reduced model, and the figures that have to hold for it. Missing ones are infinite."""

    rom: Any
    bands: Sequence[Edges]
    excluded: Sequence[Edges]
    bound: float
    is_proved: bool
    tol: float = np.inf
    rtol: float = np.inf
    is_pointwise: bool = False
    result: Any = None
    """That of ``reduce_band``."""


def label(name: str, keywords: dict[str, Any]) -> str:
    def shown(key: str, value: Any) -> str:
        if isinstance(value, bool | str):
            return key if value is True else value
        return f"{key} {value:g}"

    return "; ".join([name, *(shown(*entry) for entry in keywords.items())])


def timed_call(fom: Any, band: Any, keywords: dict, limit: float) -> tuple[Answer | None, Run]:
    """Return the answer with its order and its CPU time, or else the reason why there is none."""
    call = _by_a_reductor if "reductor" in keywords else _by_reduce_band
    signal.signal(signal.SIGPROF, _stall)
    signal.setitimer(signal.ITIMER_PROF, limit)
    start, answer = time.process_time(), None
    try:
        with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
            answer = call(fom, band, **keywords)
        run = {"order": answer.rom.order, "is_proved": answer.is_proved}
    except TimeoutError:
        run = {"failure": f"no answer in {limit:g} s"}
    except Exception as error:
        run = {"failure": f"{type(error).__name__}: {error}"}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return answer, run | {"seconds": round(time.process_time() - start, 2)}


def _stall(*_: Any) -> None:
    raise TimeoutError


def _by_reduce_band(fom: Any, band: Any, **keywords: Any) -> Answer:
    result = fdbt.reduce_band(fom, band, **keywords)
    return Answer(
        result.rom,
        band if isinstance(band, list) else [band],
        result.excluded,
        result.bound,
        result.is_proved,
        rtol=keywords.get("rtol", np.inf),
        is_pointwise=result.is_pointwise,
        result=result,
    )


def _by_a_reductor(
    fom: Any, band: Edges, reductor: str, r: int | None = None, rtol: float | None = None
) -> Answer:
    middle, top = sum(band) / 2, band[1] * np.eye(1)
    make = {
        "interval": lambda: fdbt.IntervalFDBTReductor(fom, band),
        "sf": lambda: fdbt.SFFDBTReductor(fom, middle),
        "limited": lambda: fdbt.FrequencyLimitedBTReductor(fom, band),
        "modified-limited": lambda: fdbt.ModifiedFrequencyLimitedBTReductor(fom, band),
        "standard": lambda: fdbt.StandardBTReductor(fom),
        "spa": lambda: fdbt.SPAReductor(fom),
        "weighted": lambda: fdbt.FrequencyWeightedBTReductor(fom, (-top, top, np.eye(1))),
    }
    method, tol = make[reductor](), None
    if rtol is not None:
        tol = rtol * np.linalg.norm(fdbt.frequency_response(fom, [middle])[0], 2)
    rom, bands = method.reduce(r, tol), [(middle, middle) if reductor == "sf" else band]
    if method.has_bound:
        bound = method.error_bound()
        return Answer(rom, bands, method.excluded, bound, method.is_proved, tol or np.inf)
    measured = fdbt.band_error(fom, rom, band)
    return Answer(rom, bands, measured.excluded, measured.bound, measured.is_proved)
