"""The compiled step assumes C-ordered values, whatever order the caller has them in."""

import numpy as np
import pandas as pd

import cdm_smc
from cdm_smc import detect, detect_many
from tests.conftest import MEAN_RAMP, ramp


def test_values_in_fortran_order_give_the_same_results(here):
    two, x = cdm_smc.load_model(MEAN_RAMP).replace(channels=2), 1 + 0.05 * ramp(240, 100).reshape(2, -1).T.round(3)
    pd.DataFrame(x, columns=["a", "b"]).to_csv("two.csv", index=False)
    found, expected = detect_many(["two.csv"], two, value=["a", "b"])["two.csv"], detect(x.tolist(), two)
    assert np.allclose(found.forecast(3), expected.forecast(3))
    assert np.allclose(found.smooth(50).to_frame(), expected.smooth(50).to_frame())
