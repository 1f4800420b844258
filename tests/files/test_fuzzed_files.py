"""Any damage to a file ends in a model, or in an error that a parser has named."""

import re
import tracemalloc

import numpy as np
import pytest
from fem_files import EXPORTS, written
from single_files import WRITERS
from test_one_matrix_to_a_file import LISTS, MODEL
from test_spice_dialects import BY_HAND, DSPF, SIMULATED, SPEF

from fdbt_largescale import InvalidModelError, compact_netlist, load_model

DECKS = [*SIMULATED.values(), *(body for body, _ in BY_HAND.values() if len(body) < 200)]
SINGLE = "npy", "PETSc", "semicolons", "quotes", "pandas", "entries with a heading", "brackets"
JOB = {
    "job.sti": "".join(f"{k} {k} 1\n" for k in range(1, 5)),
    "job.mas": "4 4 1\n",
    "job.dof": "11.3\n13.3\n14.3\n15.3\n",
}
SAMPLES = {
    **{name: [sample] for name, sample in EXPORTS.items()},
    **{
        form: [({f"{x}.{suffix}": write(MODEL[x]) for x in "ABC"}, None)]
        for form, (suffix, write) in WRITERS.items()
        if form in SINGLE
    },
    "lists of nodes": [(JOB | {"face.txt": f"{text}\n"}, ["face.txt"]) for text in LISTS],
    "SPEF": [({"a.spef": SPEF}, None)],
    "DSPF": [({"a.dspf": DSPF}, None)],
    "SPICE": [({"a.cir": f"title\nI1 0 a\n{deck}\n.end\n"}, None) for deck in DECKS],
}
JUNK = b"0 -1 99999999 1e999 nan 1e-320 ( ) { } ' = , * + . \xff \0 \n".split(b" ") + [b"", b" "]


def damaged(data, rng):
    pieces = re.findall(rb"\w+|\W", data)
    for _ in range(rng.integers(1, 4)):
        i, j = rng.integers(len(pieces), size=2)
        pieces[i] = [pieces[j], JUNK[j % len(JUNK)], pieces[i] * 2, rng.bytes(1)][rng.integers(4)]
    return b"".join(pieces[: rng.integers(len(pieces))] if rng.random() < 0.1 else pieces)


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(tmp_path, name, draws=40):
    rng, refused = np.random.default_rng(0), 0
    for draw in range(draws * (1 + 4 * (name == "SPICE"))):
        files, port = SAMPLES[name][draw % len(SAMPLES[name])]
        path, victim = written(tmp_path, files), tmp_path / rng.choice(list(files))
        victim.write_bytes(damaged(victim.read_bytes(), rng))
        try:
            assert load_model(path, ports=port).order > 0
        except InvalidModelError as error:
            assert "not what its name says" not in str(error), victim.read_bytes()
            refused += 1
    assert refused > draws / 10


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
@pytest.mark.parametrize("name", ["SPEF", "DSPF", "SPICE"])
def test_damaged_circuits_are_compacted_or_refused(tmp_path, name, draws=100):
    rng, compacted = np.random.default_rng(1), 0
    for draw in range(draws):
        path = written(tmp_path, SAMPLES[name][draw % len(SAMPLES[name])][0])
        path.write_bytes(damaged(path.read_bytes(), rng))
        try:
            compacted += compact_netlist(path, tmp_path / "out", (0, 1e3), 0.1).bound <= 0.1
        except InvalidModelError as error:
            assert "not what its name says" not in str(error), path.read_bytes()
    assert compacted > draws / 10


@pytest.mark.parametrize(
    "name, text",
    [
        ("a.rsa", "t\n 3 1 1 1\nRSA 999999999 999999999 999999999 0\n(I1) (I1) (E1.1)\n1\n"),
        ("a.sti", "49999999 49999999 1.\n"),
        ("a.txt", "%%MatrixMarket matrix coordinate real general\n49999999 49999999 1\n1 1 1\n"),
        ("a.op4", " 9999999 9999999       6       2KAA\n       1       1 9999999\n"),
        ("a.cir", "t\nI1 0 a\nR1 a 0 {" + "1+" * 100_000 + "1}\n.end\n"),
    ],
    ids=lambda value: value[:8],
)
def test_what_a_file_claims_is_not_allocated(tmp_path, name, text):
    path = written(tmp_path, {name: text})
    tracemalloc.start()
    with pytest.raises(InvalidModelError):
        load_model(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7
