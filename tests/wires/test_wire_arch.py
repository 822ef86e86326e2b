"""An arched bond wire between copper pads, against the same wire meshed in 3D."""

import runpy
from pathlib import Path

import numpy as np
import pytest

thin = runpy.run_path(
    str(Path(__file__).parents[2] / "benchmarks" / "accuracy" / "arched_wire.py")
)["thin"]

# From benchmarks/accuracy/arched_wire.py. Meshes with 8, 12 and 18 cells around the wire give
# 28.106, 28.119 and 28.121 K; the coarsest has this many unknowns in the whole part.
RISE, OHMS, UNKNOWNS = 28.121, 0.070018, 78_444


def test_the_peak_rise_is_within_0_4_percent_with_38_times_fewer_unknowns():
    """These are the README's figures."""
    result = thin(8, 8).steady()
    assert result.max_temperature() - 300 == pytest.approx(RISE, rel=0.004)
    assert result.voltage("right") == pytest.approx(OHMS, rel=0.02)
    assert 38 * result.unknowns < UNKNOWNS
    assert result.energy.error < 1e-8


def test_the_peak_rise_does_not_drift_as_the_feet_are_refined():
    found = [thin(8, at_feet).steady().max_temperature() - 300 for at_feet in (4, 1, 0.25)]
    assert found == pytest.approx([RISE] * 3, rel=0.01)
    assert np.ptp(found) < 0.005 * RISE
