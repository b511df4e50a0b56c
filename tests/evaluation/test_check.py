"""The check of a model's calibration."""

from tests.conftest import MEAN_RAMP, command


def test_the_check_command_finds_a_built_in_model_calibrated():
    assert "Calibrated" in command("check", MEAN_RAMP).stdout
