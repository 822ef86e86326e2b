"""Wires and currents on one to four ranks."""

import numpy as np
import pytest
from current_models import figures


@pytest.fixture(scope="module")
def alone():
    return figures()


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_any_number_of_ranks_gives_the_same_balanced_answer(mpirun, alone, ranks):
    """With one wire, and with three on four ranks, some ranks own none."""
    answers = mpirun(ranks, "import current_models; answer(current_models.figures())")
    assert all(answer == answers[0] for answer in answers)
    assert answers[0]["errors"] == alone["errors"]
    causes = ["leaves the mesh", "different voltages", "no return path"]
    assert all(cause in text for cause, text in zip(causes, alone["errors"], strict=True))
    for mine, theirs in zip(alone["solves"], answers[0]["solves"], strict=True):
        assert theirs["values"] == pytest.approx(mine["values"], rel=1e-6, abs=0)
        for found in (mine, theirs):
            assert found["power"] == pytest.approx(found["joule"], rel=1e-8, abs=0)
            assert abs(sum(found["currents"])) < 1e-8 * np.abs(found["currents"]).max()
