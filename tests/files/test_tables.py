"""The quick reader of tables gives what Python's own parser does, and refuses what it refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdbt_largescale.files import tables
from fdbt_largescale.files.tables import read_table


@pytest.mark.parametrize("form", ["{:.13e}", "{!r}", "{:24.16E}", "{:+.3f}", "\t{:g} "])
def test_every_digit_is_kept_across_chunks(form, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK", 300)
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
    monkeypatch.setattr(tables, "CHUNK", chunk)
    with pytest.raises(ValueError, match=r"numbers|columns"):
        read_table("1 1 2.0\n1 2\n2 2 1.0 5\n", "*")
