"""The power module with its top metal as a shell, against the same with that metal meshed."""

import pytest

from thinfem.cases import power_module

# From benchmarks/accuracy/power_module.py: the metal as a solid, in cells of a third of the wires'
# radius at their feet. The voltage, and the highest rises of the die and of any wire.
MESHED = 1.6554, 95.3, 162.9


def test_the_module_is_within_3_percent_of_its_metal_meshed_finely(capsys):
    result = power_module.run()
    assert power_module.figures(result) == pytest.approx(MESHED, rel=0.03)
    for name in power_module.WIRES:
        assert result.wire(name).bonds == ("top metal", "emitter")
    assert result.heat_flow("cooled") == pytest.approx(150 * result.voltage("C"), rel=1e-6)
    assert not result.warnings
    assert "top metal and emitter" in capsys.readouterr().out


def test_cells_of_five_wire_radii_find_the_peak_under_the_feet():
    assert power_module.figures(power_module.build().steady()) == pytest.approx(MESHED, rel=0.02)


def test_cells_of_ten_wire_radii_give_the_same_voltage():
    """The die alone takes 1.5 V, so this holds the film, the feet and the wires to an eighth."""
    assert power_module.build(2e-3).steady().voltage("C") == pytest.approx(MESHED[0], rel=0.012)
