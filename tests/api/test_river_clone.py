"""A `Detector` as one of river's drift detectors."""

from cdm_smc import Detector
from tests.conftest import noise


def test_rivers_clone_forgets_the_history():
    from river import drift, naive_bayes

    learner = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), Detector(threshold=9))
    for value in noise(30):
        learner.drift_detector.update(value)
    fresh = learner.clone().drift_detector
    assert fresh.update(0.0).index == 0 and fresh._get_params()["threshold"] == 9
