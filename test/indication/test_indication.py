"""The stored figures are those that the code gives, so that each commit's diff shows what it moves."""

import pytest

from scenarios.indication import CASES, TOLERANCE, figures_of, stored


@pytest.mark.parametrize("name", CASES)
def test_the_stored_figures_are_the_present_ones(name, request):
    if isinstance(CASES[name].source, str):
        request.getfixturevalue("shared")
    cure = "the figures have moved; if that is meant, run `make indication` and commit its diff with the change"
    assert figures_of(name) == pytest.approx(stored().get(name, {}), rel=TOLERANCE), cure
