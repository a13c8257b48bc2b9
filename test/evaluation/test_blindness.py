"""The headline on how long a vehicle can go blind."""

import math

import pytest

from cotangent_estimator.evaluation.blindness import Blind, headline


def points(*rows):
    """Each row is the seconds, and the degrees of the error, of holding and of coasting."""
    return [Blind(length, 4, *map(math.radians, (error, 7.0, held, coasted))) for length, error, held, coasted in rows]


def test_it_names_the_last_length_within_the_limit_and_the_first_past_it():
    assert headline(points((0.1, 2, 9, 4), (0.2, 8.54, 17, 15), (0.5, 21, 130, 70), (1, 9, 99, 99))) == [
        "This vehicle can go blind for 0.2 s and stay within 10° RMS.",
        "After 0.2 s it is 8.5° off (over 4 outages), against 17° for holding its attitude and 15° for coasting at "
        "its last rate.",
        "After 0.5 s it is 21° off, against 130° for holding and 70° for coasting.",
    ]


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        ([(1, 0.1, 9, 4), (2000, 1, 90, 60)], "can go blind for 2,000 s, the longest that was scored, and stay"),
        ([(1, 12, 19, 14), (2, 30, 90, 60)], "is over 10° off after only 1 s blind"),
        ([(0.1, *[math.nan] * 3), (0.2, 1, 2, 3), (0.5, *[math.nan] * 3)], "can go blind for 0.2 s, the longest"),
        ([(2, *[math.nan] * 3)], "After 2 s blind, the filter expects to be 7° off"),
    ],
)
def test_it_claims_no_more_than_was_scored(rows, first):
    lines = headline(points(*rows))
    assert first in lines[0] and "nan" not in " ".join(lines)


def test_it_tells_when_a_plain_guess_is_better():
    rows = (0.1, 2, 9, 1), (0.2, 8, 17, 15), (0.5, 80, 30, 79), (1, 130, 24, 100)
    assert headline(points(*rows))[-1] == "From 0.5 s on, holding its attitude does better than the estimate."
