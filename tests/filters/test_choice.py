"""Which filter serves which model."""

import pytest

import cdm_smc
from cdm_smc import detect
from tests.conftest import model


def test_a_filter_that_cannot_serve_says_which_can():
    with pytest.raises(cdm_smc.ModelError, match=r"Exponential is written in Python\. Use guided"):
        detect([1.0], model("waiting_times.py"), filter="marginal")
