"""The stored figures are those that the code gives, so that each commit's diff shows what it moves."""

import pytest

from scenarios.indication import CASES, TOLERANCE, UNSTEADY, figures_of, stored


@pytest.mark.parametrize("name", CASES)
def test_the_stored_figures_are_the_present_ones(name, request):
    if isinstance(CASES[name].source, str):
        request.getfixturevalue("shared")
    cure = "the figures have moved; if that is meant, run `make indication` and commit its diff with the change"
    found, texts = figures_of(name), stored().get(name, {})
    expected = {figure: float(text) for figure, text in texts.items() if text != UNSTEADY}
    steady = {figure: value for figure, value in found.items() if texts.get(figure) != UNSTEADY}
    assert expected and steady == pytest.approx(expected, rel=TOLERANCE), cure
