"""The quick reader of tables gives what Python's own parser does, and refuses what it refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdbt_largescale import InvalidModelError
from fdbt_largescale.files import limits, tables
from fdbt_largescale.files.formats import read_single
from fdbt_largescale.files.tables import read_table


@pytest.mark.parametrize("form", ["{:.13e}", "{!r}", "{:24.16E}", "{:+.3f}", "\t{:g} "])
def test_every_digit_is_kept_across_chunks(form, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK", 300)
    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, 3)) * 10.0 ** rng.integers(-300, 300, (200, 3))
    words = [[form.format(x) for x in row] for row in values.tolist()]
    lines = [" ".join(row) for row in words]
    lines[77] += "  % a remark\n\n% and a line of its own"
    expected = [[float(word) for word in row] for row in words]
    assert np.array_equal(read_table("\n".join(lines), "%"), expected)


@settings(max_examples=400)
@given(st.text("019.eEd+-", min_size=1, max_size=7))
def test_no_part_of_a_word_is_taken_for_a_number(word):
    text = f"1 2 3.5\n2 2 {word}\n"
    try:
        expected = float(word.replace("d", "e"))
    except ValueError:
        with pytest.raises(ValueError, match="could not convert"):
            read_table(text, "*")
    else:
        assert read_table(text, "*").tolist() == [[1, 2, 3.5], [2, 2, expected]]


@pytest.mark.parametrize("chunk", [1, 1000])
def test_lines_of_unequal_length_are_refused(chunk, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK", chunk)
    with pytest.raises(ValueError, match=r"numbers|columns"):
        read_table("1 1 2.0\n1 2\n2 2 1.0 5\n", "*")


@pytest.mark.parametrize("line", ["0 2 1.5", "2 9999999999 1.5", "2.5 2 1.5", "2 -2 1D999"])
def test_numbers_that_are_no_indices_are_read_as_they_stand(line):
    expected = [float(word) for word in line.replace("D", "e").split()]
    assert read_table(f"1 1 2D0\n{line}\n", "*").tolist() == [[1, 1, 2], expected]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_blocks_may_end_inside_a_line_or_a_character(tmp_path, monkeypatch, encoding, end):
    monkeypatch.setattr(limits, "BLOCK", 14)
    lines = ["** Träger äöü", *(f"{i}, {i}, {i / 7!r}" for i in range(1, 20)), ""]
    (path := tmp_path / "K.mtx").write_bytes(end.join(lines).encode(encoding))
    assert read_single(path)[0].values.tolist() == [i / 7 for i in range(1, 20)]


def test_a_second_matrix_is_noticed_in_a_later_block(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK", 32)
    (path := tmp_path / "K.mtx").write_text(2 * ("*MATRIX INPUT\n" + 9 * "1, 1, 1, 1, 2.0\n"))
    with pytest.raises(InvalidModelError, match="several matrices"):
        read_single(path)
