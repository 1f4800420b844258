"""Each form of file gives the same matrices as a clean one, and a damaged file an error."""

import gzip
import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sparse
from matrices import CLEAN, A, B, C, D, E, assert_holds
from pymor.models.iosys import SecondOrderModel

from fdbt_largescale import FDBTWarning, IntervalFDBTReductor, InvalidModelError, load_model


def changed(function, matrices=CLEAN):
    return {name: function(matrix) for name, matrix in matrices.items()}


def write_v73(path, variables):
    def put(group, name, value):
        def numbers(x):
            return (
                np.rec.fromarrays([x.real, x.imag], names="real,imag") if np.iscomplexobj(x) else x
            )

        if isinstance(value, dict):
            inner = group.create_group(name)
            for item in value.items():
                put(inner, *item)
        elif sparse.issparse(value):
            inner = group.create_group(name)
            inner.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            inner["data"] = numbers(value.data)
            inner["ir"], inner["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
        else:
            group[name] = numbers(np.atleast_2d(value).T)

    with h5py.File(path, "w", userblock_size=512) as file:
        for item in variables.items():
            put(file, *item)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=["v5", "v7.3"])
def mat(request, tmp_path):
    def write(variables):
        path = tmp_path / "model.mat"
        (scipy.io.savemat if request.param == "v5" else write_v73)(path, variables)
        return path

    return write


FORMS = {
    "dense": CLEAN,
    "sparse": changed(sparse.csc_array),
    "int8": changed(lambda x: x.astype(np.int8)),
    "unsigned": CLEAN | {"B": B.astype(np.uint8), "C": C.astype(np.uint64)},
    "single": changed(lambda x: x.astype(np.float32)),
    "lower case": {name.lower(): matrix for name, matrix in CLEAN.items()},
    "struct": {"sys": CLEAN, "other": np.eye(2)},
    "nested struct": {"data": {"sys": changed(sparse.csc_array)}},
    "transposed": CLEAN | {"B": B.T, "C": C.T},
    "vector": CLEAN | {"C": C.ravel()},
    "with counts": CLEAN | {"m": np.array(2.0), "k": np.array(7.0)},
}


@pytest.mark.parametrize("form", FORMS)
def test_mat_files(mat, form):
    assert_holds(load_model(mat(FORMS[form])))


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_complex_mat_files(mat, storage):
    matrices = changed(lambda x: x * (1 + 2j))
    assert_holds(load_model(mat(changed(storage, matrices))), matrices)


def test_a_missing_C_is_B_transposed(mat):
    with pytest.warns(FDBTWarning, match="no C"):
        model = load_model(mat({"A": A, "B": B}))
    assert_holds(model, CLEAN | {"C": B.T, "D": np.zeros((2, 2)), "E": np.eye(3)})


@pytest.mark.parametrize("damping", ["D", "E"])
def test_second_order_files(mat, damping):
    model = load_model(mat({"M": E, damping: 0.1 * E, "K": -A, "B": B, "C": C}))
    assert isinstance(model, SecondOrderModel)
    assert model.transfer_function.eval_tf(2j) == pytest.approx(
        C @ np.linalg.solve(-4 * E + 0.2j * E - A, B)
    )


@pytest.mark.parametrize(
    "variables, message, options",
    [
        (CLEAN | {"a": 2 * A}, "both A and a", {"names": {"A": "A"}}),
        ({"one": CLEAN, "two": changed(np.negative)}, "struct=NAME", {"struct": "one"}),
        ({"A": A, "B": B, "C": C, "D": D, "M": E}, "mass matrix", {"names": {"E": "M"}}),
        ({"A": A, "F": B, "C": C, "D": D, "E": E}, "no B", {"names": {"B": "F"}}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(mat, variables, message, options):
    with pytest.raises(InvalidModelError, match=message):
        load_model(mat(variables))
    assert_holds(load_model(mat(variables), **options))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"A": A[:2]}, "A must be 2×2"),
        ({"B": B[:2]}, "B must have 3 rows"),
        ({"D": np.ones((2, 2))}, "D must be 1×2"),
        ({"E": E * np.nan}, "E contains NaN"),
    ],
)
def test_wrong_matrices_are_named(mat, change, message):
    with pytest.raises(InvalidModelError, match=message):
        load_model(mat(CLEAN | change))


def market_text(matrix, symmetry="general"):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, matrix, symmetry=symmetry, precision=3)
    return stream.getvalue()


def market_set(folder, pattern="model.{}", change=lambda text: text, matrices=None):
    for name, matrix in (matrices or changed(sparse.coo_array)).items():
        (folder / pattern.format(name)).write_bytes(change(market_text(matrix)))
    return folder / pattern.format("A")


@pytest.mark.parametrize("pattern", ["model.{}", "model_{}.mtx", "{}.mtx", "my.model.{}.mtx.gz"])
def test_matrix_market_names(tmp_path, pattern):
    member = market_set(tmp_path, pattern, gzip.compress if "gz" in pattern else bytes)
    for path in [member, tmp_path] + [tmp_path / "model"] * pattern.startswith("model"):
        assert_holds(load_model(path))


@pytest.mark.parametrize("matrices", [CLEAN, None], ids=["array", "coordinate"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.decode().encode("utf-16"),
        lambda text: b"  " + text.replace(b"\n", b"\n \t"),
        lambda text: text.replace(b"e+", b"D+"),
        lambda text: text.replace(b"\n", b"\n\n").replace(b"matrix", b"MATRIX"),
    ],
    ids=["crlf", "bom", "utf-16", "spaces", "fortran", "blank lines"],
)
def test_matrix_market_dialects(tmp_path, change, matrices):
    assert_holds(load_model(market_set(tmp_path, change=change, matrices=matrices)))


@pytest.mark.parametrize("storage", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(
    "symmetry, matrix",
    [
        ("symmetric", A),
        ("skew-symmetric", np.tril(A) - np.tril(A).T),
        ("hermitian", A + 1j * (np.tril(A) - np.triu(A))),
    ],
)
def test_matrix_market_symmetric_storage(tmp_path, storage, symmetry, matrix):
    path = market_set(tmp_path)
    path.write_bytes(market_text(storage(matrix), symmetry))
    assert_holds(load_model(path), CLEAN | {"A": matrix})


@pytest.mark.parametrize(
    "body, message",
    [
        ("3 3 2\n1 1 1.0\n", "truncated"),
        ("3 3 1\n1 1 1.0\n2 2 1.0\n", "header is wrong"),
        ("3 3 999999999999\n1 1 1.0\n", "more than the file holds"),
        ("9999999999 9999999999 1\n1 1 1.0\n", "limits are"),
        ("3 3 1\n4 1 1.0\n", "index"),
        ("3 3 1\n1 1 1,5\n", "not valid"),
    ],
)
def test_matrix_market_lies(tmp_path, body, message):
    path = market_set(tmp_path)
    path.write_text(f"%%MatrixMarket matrix coordinate real general\n{body}")
    with pytest.raises(InvalidModelError, match=message):
        load_model(path)


def test_a_plain_npz(tmp_path):
    np.savez(tmp_path / "model.npz", **CLEAN)
    assert_holds(load_model(tmp_path / "model.npz"))


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "model.npz", **CLEAN | {"A": sparse.csc_array(A)})
    with pytest.raises(InvalidModelError, match="pickled"):
        load_model(tmp_path / "model.npz")


def test_binary_headers_that_lie(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "model.npz", "w") as archive,
        archive.open("A.npy", "w") as stream,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": (30_000, 30_000)}
        np.lib.format.write_array_header_1_0(stream, header)
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        file.create_dataset("A", (30_000, 30_000), "f8", chunks=True)
    scipy.io.savemat(tmp_path / "v5.mat", CLEAN)
    size, lie = (np.array([n, n], "<i4").tobytes() for n in (3, 30_000))
    (tmp_path / "v5.mat").write_bytes((tmp_path / "v5.mat").read_bytes().replace(size, lie, 1))
    for name in "model.npz", "v73.mat", "v5.mat":
        with pytest.raises(InvalidModelError, match="more than the file holds"):
            load_model(tmp_path / name)


def test_a_damaged_tag_is_an_error_and_no_crash(tmp_path):
    path = tmp_path / "model.mat"
    scipy.io.savemat(path, CLEAN)
    doubles, damaged = (np.array([kind, A.nbytes], "<u4").tobytes() for kind in (9, 99))
    path.write_bytes(path.read_bytes().replace(doubles, damaged))
    with pytest.raises(InvalidModelError, match="damaged"):
        load_model(path)


def test_links_out_of_a_file_are_not_followed(tmp_path):
    write_v73(tmp_path / "other.mat", CLEAN)
    with h5py.File(tmp_path / "model.mat", "w") as file:
        file["A"] = h5py.ExternalLink("other.mat", "A")
    with pytest.raises(InvalidModelError, match="another file"):
        load_model(tmp_path / "model.mat")


def test_every_public_model_loads(public, model_folder):
    orders = {"filter2D": 1668, "bips98_606": 7135, "MNA_5": 10913, "rail_79841": 79841, "pde": 84}
    names = {file.stem for file in model_folder.iterdir() if file.suffix in (".mat", ".A")}
    for name in names - {"Orr-Som", "piston"}:  # These two come without ports.
        assert public(name).order == orders.get(name, public(name).B.range.dim)
    with pytest.raises(InvalidModelError, match="no B"):
        public("Orr-Som")


def test_a_port_at_every_state_is_never_made_dense(tmp_path):
    identity = sparse.eye_array(20_000, format="csc")
    scipy.io.savemat(tmp_path / "model.mat", {"A": -identity, "B": identity, "C": identity})
    model = load_model(tmp_path / "model.mat")
    assert model.B.sparse and model.C.sparse
    with pytest.raises(InvalidModelError, match="20000 inputs.*memory_gb"):
        IntervalFDBTReductor(model, (0, 1))


def matlab_object(name, is_compressed):
    """A version 7 variable of class string: flags, three names, and a handle."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(class_id, *parts):
        return element(14, element(6, struct.pack("<II", class_id, 0)) + b"".join(parts))

    shape, words = element(5, struct.pack("<ii", 6, 1)), element(6, bytes(24))
    handle = matrix(13, shape, element(1, b""), words)
    plain = matrix(17, *(element(1, x) for x in (name.encode(), b"MCOS", b"string")), handle)
    packed = zlib.compress(plain)
    return struct.pack("<II", 15, len(packed)) + packed if is_compressed else plain


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_compressed", [False, True])
def test_matlab_objects_are_passed_over_unless_they_play_a_part(tmp_path, is_compressed):
    path = tmp_path / "model.mat"
    scipy.io.savemat(path, CLEAN, do_compression=is_compressed)
    plain = path.read_bytes()
    objects = b"".join(matlab_object(name, is_compressed) for name in ("title", "d"))
    path.write_bytes(plain[:128] + objects + plain[128:])
    assert_holds(load_model(path))
    scipy.io.savemat(path, {"A": A, "B": B, "C": C})
    path.write_bytes(path.read_bytes() + matlab_object("E", is_compressed))
    with pytest.raises(InvalidModelError, match="E is not a numeric matrix"):
        load_model(path)


def test_struct_arrays_and_objects_in_version_7_3(tmp_path):
    path, other = tmp_path / "model.mat", changed(np.negative)
    write_v73(path, {"#refs#": {"1": other, "2": changed(sparse.csc_array)}, "d": np.uint32(7)})
    with h5py.File(path, "r+") as file:
        file["d"].attrs["MATLAB_object_decode"] = 3
        for name in CLEAN:
            links = [[file[f"#refs#/{i}/{name}"].ref] for i in (1, 2)]
            file.create_dataset(f"sys/{name}", data=links, dtype=h5py.ref_dtype)
    assert_holds(load_model(path, struct="sys(2)"))
    assert_holds(load_model(path, struct="sys(1)"), other)
    with pytest.raises(InvalidModelError, match=r"d \(an object\)"):
        load_model(path, struct="none")


def test_a_matlab_object_gets_the_line_that_saves_its_matrices(tmp_path):
    scipy.io.savemat(path := tmp_path / "model.mat", {"w": 1.0})
    path.write_bytes(path.read_bytes() + matlab_object("plant", False))
    with pytest.raises(InvalidModelError, match=r"= dssdata\(plant\); save\("):
        load_model(path)
