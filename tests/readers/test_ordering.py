import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from firmware_agent.readers.recordings.ordering import Repairs, in_order
from firmware_agent.records import Read, Reads


def ordered(times_s, size):
    rows, repairs = [Read(t, "AB", 1, 1, 915, 0, -50) for t in times_s], Repairs()
    batches = (Reads.of(rows[first : first + size]) for first in range(0, len(rows), size))
    return Reads.join(list(in_order(batches, repairs))).time_s.tolist(), repairs


@given(st.lists(st.sampled_from([0, 0.5, 1, 2, 15, 30, 1e5]), min_size=1), st.integers(1, 4))
def test_the_size_of_the_batches_changes_nothing(times_s, size):
    assert ordered(times_s, size) == ordered(times_s, len(times_s))


def test_a_long_recording_whose_rows_are_swapped_and_doubled_comes_out_whole():
    times_s = np.arange(6000) / 64
    found_s, repairs = ordered(times_s.reshape(-1, 2)[:, [1, 0, 1]].ravel().tolist(), 500)
    assert found_s == times_s.tolist()
    assert (repairs.unordered, repairs.duplicates) == (3000, 3000)
