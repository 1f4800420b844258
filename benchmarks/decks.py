"""CalculiX decks of an aluminium bracket in mm, t and s, and the runs of ``ccx`` on them.

The bracket is a wall that stands on its bolted face at z = 0. The wall carries a shelf with a
window, and a rib joins the two. The meshes are made of the cells of a regular grid.
"""

import os
import resource
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

LENGTH, WIDTH, HEIGHT, THICKNESS = 160, 60, 100, 10
SHEET_THICKNESS = 4
"""The thickness of the bracket in shells."""
MODULUS, POISSON_RATIO, DENSITY = 70_000, 0.33, 2.7e-9
NUMBERS_PER_LINE = 16
"""CalculiX reads no more than this from one line."""
EXPORT = "*FREQUENCY,SOLVER=MATRIXSTORAGE\n"
"""The step that writes the matrices to the files .sti, .mas and .dof."""


@dataclass(frozen=True)
class Mesh:
    """Elements of one type. The node with the number k is at ``points[k - 1]``."""

    element_type: str
    points: np.ndarray
    elements: np.ndarray
    """The numbers of each element's nodes, in CalculiX's order."""

    @property
    def is_shell(self) -> bool:
        return self.element_type.startswith("S")

    @property
    def bolted_face(self) -> np.ndarray:
        """The numbers of the nodes at z = 0."""
        return np.flatnonzero(self.points[:, 2] == 0) + 1

    def node_near(self, point: Sequence[float]) -> int:
        """Return the number of the node that is nearest to a point."""
        return int(np.linalg.norm(self.points - point, axis=1).argmin()) + 1


def bracket_in_bricks(size: float) -> Mesh:
    """Return the bracket in quadratic bricks with edges of this length, which should divide 10.

    With the face fixed, 5 mm give 22,000 degrees of freedom, and 10/3 mm give 67,000.
    """
    square = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])
    bottom, top = square, square + (0, 0, 1)
    nodes = np.vstack([bottom, top, _midpoints(bottom), _midpoints(top), (bottom + top) / 2])
    return _mesh("C3D20R", _solid_cells(size)[:, None] + nodes, size)


def bracket_in_tetrahedra(size: float) -> Mesh:
    """Return the bracket in linear tetrahedra, with six in each cube of this size."""
    tetrahedra = []
    for steps in map(np.array, permutations(np.eye(3))):
        corners = np.vstack([np.zeros(3), steps.cumsum(axis=0)])
        # Half of the paths along a cube's edges would give a negative volume.
        tetrahedra.append(corners if np.linalg.det(steps) > 0 else corners[[0, 2, 1, 3]])
    nodes = _solid_cells(size)[:, None, None] + np.array(tetrahedra)
    return _mesh("C3D4", nodes.reshape(-1, 4, 3), size)


def bracket_in_shells(size: float) -> Mesh:
    """Return a bracket of sheet metal, in quadratic shells with edges of this length."""
    x, y, z = np.eye(3)
    wall = _squares((0, 0, 0), WIDTH * y, HEIGHT * z, size)
    shelf = _squares((0, 0, HEIGHT), LENGTH * x, WIDTH * y, size)
    rib = _squares((0, 25, 0), LENGTH * x, HEIGHT * z, size)
    shelf = shelf[~_is_in_window(size * shelf.mean(axis=1))]
    rib = rib[_is_above_edge_of_rib(size * rib.mean(axis=1))]
    return _mesh("S8R", np.vstack([wall, shelf, rib]), size)


def _midpoints(corners: np.ndarray) -> np.ndarray:
    return (corners + np.roll(corners, -1, axis=0)) / 2


def _is_in_window(points: np.ndarray) -> np.ndarray:
    x, y, _ = points.T
    return (x > 110) & (x < 130) & (y > 20) & (y < 40)


def _is_above_edge_of_rib(points: np.ndarray) -> np.ndarray:
    x, _, z = points.T
    return z > x + 30


def _solid_cells(size: float) -> np.ndarray:
    """Return the first corner of each cube that the bracket fills, in units of the size."""
    counts = [round(extent / size) for extent in (LENGTH, WIDTH, HEIGHT)]
    cells = np.array(list(np.ndindex(*counts)))
    x, y, z = (centres := (cells + 0.5) * size).T
    is_wall, is_shelf = x < THICKNESS, z > HEIGHT - THICKNESS
    is_rib = (y > 20) & (y < 20 + THICKNESS) & _is_above_edge_of_rib(centres)
    return cells[(is_wall | is_shelf | is_rib) & ~_is_in_window(centres)]


def _squares(
    origin: Sequence[float], first: np.ndarray, second: np.ndarray, size: float
) -> np.ndarray:
    """Return the nodes of each square in a rectangle with these sides, in units of the size."""
    lengths = np.linalg.norm([first, second], axis=1)
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    cells = np.array(list(np.ndindex(*(round(length / size) for length in lengths))))
    in_plane = cells[:, None] + np.vstack([corners, _midpoints(corners)])
    return np.round(np.divide(origin, size)) + in_plane @ ([first, second] / lengths[:, None])


def _mesh(element_type: str, nodes: np.ndarray, size: float) -> Mesh:
    """Number the nodes of all elements, which are given by their places in units of the size."""
    places, indices = np.unique(nodes.reshape(-1, 3), axis=0, return_inverse=True)
    return Mesh(element_type, places * size, indices.reshape(nodes.shape[:2]) + 1)


def deck(mesh: Mesh, is_fixed: bool = True, step: str = EXPORT) -> str:
    """Return the text of a deck with one step. Its bolted face is the set of nodes BASE."""
    nodes = (f"{k},{x:.12g},{y:.12g},{z:.12g}\n" for k, (x, y, z) in enumerate(mesh.points, 1))
    elements = (_lines([k, *numbers]) for k, numbers in enumerate(mesh.elements, 1))
    section, directions = "*SOLID SECTION,ELSET=EALL,MATERIAL=AL\n", 3
    if mesh.is_shell:
        section, directions = f"*SHELL SECTION,ELSET=EALL,MATERIAL=AL\n{SHEET_THICKNESS}\n", 6
    support = f"*BOUNDARY\nBASE,1,{directions}\n" if is_fixed else ""
    return (
        f"*NODE,NSET=NALL\n{''.join(nodes)}"
        f"*ELEMENT,TYPE={mesh.element_type},ELSET=EALL\n{''.join(elements)}"
        f"*NSET,NSET=BASE\n{_lines(mesh.bolted_face)}"
        f"*MATERIAL,NAME=AL\n*ELASTIC\n{MODULUS},{POISSON_RATIO}\n*DENSITY\n{DENSITY}\n"
        f"{section}{support}*STEP\n{step}*END STEP\n"
    )


def _lines(numbers: Iterable[int]) -> str:
    words = [str(number) for number in numbers]
    starts = range(0, len(words), NUMBERS_PER_LINE)
    return ",\n".join(",".join(words[k : k + NUMBERS_PER_LINE]) for k in starts) + "\n"


def run_calculix(job: Path, text: str) -> float:
    """Write the text to the job's .inp file, and return the CPU time of ``ccx`` on one thread."""
    if shutil.which("ccx") is None:
        raise SystemExit("this needs CalculiX; install it so that ccx is on the path")
    job.parent.mkdir(parents=True, exist_ok=True)
    job.with_suffix(".inp").write_text(text)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run = subprocess.run(
        ["ccx", job.name],
        cwd=job.parent,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    # Some of its errors leave the exit status at zero.
    if run.returncode or "*ERROR" in run.stdout:
        raise RuntimeError(f"CalculiX has failed on {job}.inp:\n{run.stdout[-2000:]}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def exported(job: Path, mesh: Mesh, is_fixed: bool = True) -> Path:
    """Return the file of the stiffness matrix, for ``load_model``.

    CalculiX runs only if the job has not yet been finished with the same deck.
    """
    text, finished = deck(mesh, is_fixed), job.with_suffix(".finished")
    if not finished.is_file() or finished.read_text() != text:
        finished.unlink(missing_ok=True)
        run_calculix(job, text)
        finished.write_text(text)
    return job.with_suffix(".sti")
