from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_agent.errors import RecordingError
from firmware_agent.readers.recordings import lines


@given(st.lists(st.text('1a ,;"', min_size=1, max_size=6), min_size=1, max_size=4))
def test_lines_split_together_give_the_cells_that_each_gives_alone(texts):
    rows = [tuple(lines.cells_of(text, ",")) for text in texts]
    same_width = len(set(map(len, rows))) == 1
    assert list(zip(*lines.columns_of(texts, ","), strict=True)) == (rows if same_width else [])


def test_a_short_line_and_a_long_one_do_not_pass_for_two_whole_ones():
    assert lines.columns_of(["1,2,3", "4,5", "6,7,8,9"], ",") == []


def test_filled_lines_keep_their_numbers_across_any_stretch_of_empty_ones():
    texts = ["1,2", "# a note", *[";;"] * 1200, "\0" * 9 + "3,4", "// end"]
    assert list(lines.filled(enumerate(texts, 1), Path("a.csv"))) == [(1, "1,2"), (1203, "3,4")]


def test_an_endless_empty_stretch_is_refused_from_its_first_line():
    texts = ["1,2", *[""] * (lines.MAX_EMPTY_ROWS + lines.SIFTED_AT_ONCE)]
    with pytest.raises(RecordingError, match=r"a\.csv: from line 2 it is empty for too long"):
        list(lines.filled(enumerate(texts, 1), Path("a.csv")))
