"""How much of a breath a doubtful mark is."""

import numpy as np
import pytest

from firmware_agent.sensing.breathing.counting import counts_of

DOUBTFUL, PLAIN = 0.3, 0.9


def counts(marks, heights):
    """For marks at those samples, on bumps that are all equally deep."""
    swing = np.exp(-0.5 * ((np.arange(384)[:, None] - marks) / 4) ** 2).sum(axis=1)
    return counts_of(swing, np.array(marks), np.array(heights)).tolist()


def test_a_doubtful_mark_that_the_rhythm_needs_is_a_whole_breath():
    assert counts([40, 80, 120, 160, 200], [PLAIN, PLAIN, DOUBTFUL, PLAIN, PLAIN]) == [1] * 5


@pytest.mark.parametrize(("height", "count"), [(DOUBTFUL, 0), (PLAIN, 1)])
def test_a_mark_between_two_even_breaths_counts_only_if_it_is_plain(height, count):
    heights = [PLAIN] * 3 + [height] + [PLAIN] * 3
    assert counts([40, 80, 120, 140, 160, 200, 240], heights) == [1, 1, 1, count, 1, 1, 1]


def test_without_a_rhythm_a_doubtful_mark_counts_in_part():
    assert counts([40, 80, 120], [PLAIN, DOUBTFUL, PLAIN]) == pytest.approx([1, 1 / 3, 1])
