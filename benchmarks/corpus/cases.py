"""The list of models, and the calls that each one gets."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel
from scipy.io import loadmat

from ..common import BANDS, public_model
from . import circuits, devices, fields, machines, multiphysics, nonrational, processes, structures
from .elements import HZ

PLAIN = {"rtol": 1e-3}
KEPT = PLAIN | {"keep_structure": True}
POINTWISE = PLAIN | {"pointwise": True}
PORTS = PLAIN | {"keep_ports": True}
FOR_SIMULATORS = {"rtol": 1e-2, "pointwise": True, "exact_dc": True, "keep_structure": True}
MORE_BANDS = {
    "peec": [(0.1, 1), (1, 3), (3, 10)],
    "MNA_1": [(1e6, 1e12)],
    "MNA_5": [(1, 100)],
    "bips98_606": [(0, 10)],
    "Orr-Som": [(-1, 1), (0.2, 0.6)],
}
PASSIVE = "MNA_1", "MNA_5"
"""The public circuits that ``keep_structure`` applies to."""


@dataclass(frozen=True)
class Case:
    make: Callable[[], tuple[Any, Any]]
    """Returns the model, and its band or a list of bands."""
    calls: tuple[dict[str, Any], ...] = (PLAIN,)
    """The keywords of each call: for ``reduce_band``, or for ``reduce`` of a named ``reductor``."""
    is_public: bool = False


def _public(name: str, band: tuple[float, float]) -> tuple[Any, tuple[float, float]]:
    if name != "Orr-Som":
        return public_model(name), band
    # The file has no ports, and its stored singular values are those for B = C = I.
    A = loadmat(Path(os.environ["FDBT_MODELS"], f"{name}.mat"))["A"]
    identity = np.eye(A.shape[0])
    return LTIModel.from_matrices(A, identity, identity), band


def _public_cases() -> dict[str, Case]:
    cases = {}
    for name in BANDS | MORE_BANDS:
        calls = ({"rtol": 1e-2}, {"rtol": 1e-5}, *[KEPT] * (name in PASSIVE))
        for band in BANDS.get(name, []) + MORE_BANDS.get(name, []):
            make = partial(_public, name, band)
            cases[f"{name} {band[0]:g}..{band[1]:g}"] = Case(make, calls, is_public=True)
    return cases


WITH_STRUCTURE = {
    "clamped strip": structures.clamped_strip,
    "hysteretic": structures.hysteretic,
    "hysteretic from zero": partial(structures.hysteretic, 0),
    "dashpots": structures.dashpots,
    "free strip": structures.free_strip,
    "free strip from zero": partial(structures.free_strip, 0),
    "free strip, ten digits": partial(structures.free_strip, 0, rounded=True),
    "free strip, stiffness damping": structures.free_strip_with_stiffness_damping,
    "free beam, ten digits": structures.free_beam_ten_digits,
    "penalty": structures.penalty,
    "penalty tie": structures.penalty_tie,
    "acceleration output": structures.acceleration_output,
    "base excitation": structures.base_excitation,
    "large mass": structures.large_mass,
    "cantilever 300": partial(structures.cantilever_beam, 300),
    "cantilever 1000": structures.cantilever_beam,
    "thin plate": structures.thin_plate,
    "thin plate, fine": partial(structures.thin_plate, 85),
    "thin plate, lumped": partial(structures.thin_plate, lumped=True),
    "acoustic cavity": fields.acoustic_cavity,
    "acoustic cavity from 20 Hz": partial(fields.acoustic_cavity, 20 * HZ),
    "microwave cavity": partial(fields.microwave_cavity, conductivity=5e-3),
    "microwave cavity, ports": partial(fields.microwave_cavity, port_conductance=1 / 50),
    "microwave cavity, lossless": fields.microwave_cavity,
    "eddy current 2D": fields.eddy_current_2d,
    "eddy current 3D": fields.eddy_current_3d,
    "eddy current 3D, conducting air": partial(fields.eddy_current_3d, air=1.0),
    "eddy current 3D, gauged": partial(fields.eddy_current_3d, gauge=1e-3),
    "insulated heat": fields.insulated_heat,
    "power grid": circuits.power_grid,
    "power grid, package": partial(circuits.power_grid, package=True),
    "bus": circuits.coupled_bus,
    "bus, open": partial(circuits.coupled_bus, terminated=False),
    "pdn": circuits.pdn,
    "rc line": circuits.rc_line,
    "branched wire": circuits.branched_wire,
    "leaky trace": circuits.leaky_trace,
    "microstrip pair": devices.lossy_microstrip_pair,
    "drive line": devices.geared_drive_line,
    "shell panel": multiphysics.facet_shell_panel,
}
WITHOUT_STRUCTURE = {
    "lagrange": structures.lagrange,
    "lagrange, reaction": partial(structures.lagrange, reaction=True),
    "rotor": structures.rotor,
    "rotor, coarse": partial(structures.rotor, 150),
    "acoustic cavity, complex": partial(fields.acoustic_cavity, 20 * HZ, 1 - 0.6j),
    "lid on air": fields.vibro_acoustic,
    "lid on water": fields.lid_on_water,
    "lid on water, medium": partial(fields.lid_on_water, (24, 6)),
    "lid on water, coarse": partial(fields.lid_on_water, (12, 4)),
    "piezo sensor": fields.piezo,
    "piezo impedance": partial(fields.piezo, is_sensor=False),
    "voice coil": devices.voice_coil_actuator,
    "quartz crystal": devices.quartz_crystal,
    "power system": devices.power_system,
    "poroelastic layer": multiphysics.poroelastic_layer,
    "thermoelastic beam": multiphysics.thermoelastic_beam,
    "channel flow": multiphysics.channel_flow,
    "fluttering wing": multiphysics.fluttering_wing,
}
NONRATIONAL = {
    "sandwich beam": nonrational.sandwich_beam,
    "coil with skin effect": nonrational.coil,
    "heat flow with delay": nonrational.delayed_heat,
    "board with lines": nonrational.board_with_lines,
}
KINDS = {
    "brake squeal": machines.brake_squeal,
    "pipe with flow": machines.pipe_conveying_fluid,
    "bladed disk": machines.bladed_disk,
    "lattice tower": machines.lattice_tower,
    "railway track": machines.railway_track,
    "absorbing layer": processes.absorbing_layer,
    "loudspeaker horn": processes.loudspeaker_horn,
    "battery": processes.battery_cell,
    "battery from zero": partial(processes.battery_cell, 0),
    "district heating": processes.district_heating,
    "platoon": processes.platoon,
    "reactor": processes.reactor_kinetics,
    "cavity vortex": processes.cavity_vortex,
}
MODELS = WITH_STRUCTURE | WITHOUT_STRUCTURE | KINDS
BY_REDUCTORS = (
    {"reductor": "interval", "r": 12},
    {"reductor": "interval", "rtol": 1e-3},
    {"reductor": "sf", "r": 6},
    {"reductor": "limited", "r": 12},
)
"""A named reductor gets ``rtol`` times the gain in the middle of the band as its ``tol``."""
ON_THE_WHOLE_AXIS = tuple(
    {"reductor": name, "r": 12} for name in ("standard", "spa", "modified-limited", "weighted")
)
MORE_CALLS = [
    (
        [POINTWISE],
        [
            "clamped strip",
            "dashpots",
            "free strip from zero",
            "penalty",
            "thin plate",
            "acoustic cavity",
            "microwave cavity",
            "eddy current 2D",
            "insulated heat",
            "power grid",
            "bus",
            "pdn",
            "rc line",
            "branched wire",
            "leaky trace",
            "microstrip pair",
            "drive line",
            "piezo impedance",
            "quartz crystal",
            "voice coil",
            "fluttering wing",
        ],
    ),
    (
        [{"order": 10}, {"order": 10, "pointwise": True}],
        [
            "clamped strip",
            "hysteretic",
            "free strip from zero",
            "insulated heat",
            "pdn",
            "bus",
            "rc line",
            "rotor",
            "battery from zero",
            "reactor",
            "railway track",
            "platoon",
        ],
    ),
    (
        [PORTS],
        [
            "clamped strip",
            "hysteretic",
            "dashpots",
            "free strip",
            "free strip from zero",
            "cantilever 300",
            "power grid",
            "bus",
            "pdn",
            "rc line",
            "branched wire",
            "leaky trace",
            "lattice tower",
            "railway track",
        ],
    ),
    (
        BY_REDUCTORS,
        [
            "clamped strip",
            "insulated heat",
            "eddy current 2D",
            "power grid",
            "pdn",
            "rc line",
            "voice coil",
            "battery",
            "cavity vortex",
            "loudspeaker horn",
        ],
    ),
    (ON_THE_WHOLE_AXIS, ["power grid", "insulated heat", "voice coil", "eddy current 2D"]),
]
"""Further calls, and the models that get them."""
SAMPLED = "power grid", "insulated heat", "rc line", "voice coil", "platoon", "loudspeaker horn"
IN_SEVERAL_BANDS = "clamped strip", "dashpots", "pdn", "bus", "power grid", "bladed disk", "rotor"


def _sampled(make: Callable, share: float) -> tuple[Any, tuple[float, float]]:
    """Return a model in discrete time, with its band's top at this share of the Nyquist rate."""
    model, (low, high) = make()
    A, B, C, D, E = model.to_abcde_matrices()
    step = share * np.pi / high
    E = sparse.eye_array(model.order) if E is None else E
    # This is the implicit Euler step, which keeps the matrices sparse.
    A, E = sparse.csc_array(E), sparse.csc_array(E - step * A)
    return LTIModel.from_matrices(A, step * B, C, D, E, sampling_time=step), (low, high)


def _in_three_bands(make: Callable) -> tuple[Any, list[tuple[float, float]]]:
    model, (low, high) = make()
    edges = low + (high - low) * np.array([[0, 0.1], [0.45, 0.55], [0.9, 1]])
    return model, [(start, end) for start, end in edges.tolist()]


def _calls(name: str, *own: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    more = (call for calls, names in MORE_CALLS if name in names for call in calls)
    return *own, *more


CASES = {
    **_public_cases(),
    **{name: Case(make, _calls(name, PLAIN, KEPT)) for name, make in WITH_STRUCTURE.items()},
    **{name: Case(make, _calls(name, PLAIN)) for name, make in WITHOUT_STRUCTURE.items()},
    **{
        name: Case(make, _calls(name, PLAIN, {"rtol": 1e-5}, POINTWISE))
        for name, make in KINDS.items()
    },
    **{name: Case(make, (PLAIN, POINTWISE)) for name, make in NONRATIONAL.items()},
    "leaky capacitor": Case(circuits.leaky_capacitor, (PLAIN, KEPT, FOR_SIMULATORS)),
    **{
        f"{name}, sampled{suffix}": Case(
            partial(_sampled, MODELS[name], share), (PLAIN, POINTWISE, BY_REDUCTORS[0])
        )
        for name in SAMPLED
        for suffix, share in (("", 0.2), (" to Nyquist", 1.0))
    },
    **{
        f"{name}, three bands": Case(partial(_in_three_bands, MODELS[name]), (PLAIN, POINTWISE))
        for name in IN_SEVERAL_BANDS
    },
}
