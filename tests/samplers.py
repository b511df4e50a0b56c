"""Finds σ with the PMMH and SMC² of `particles`. As a script, it checks that on the package that is installed."""

import numpy as np
import particles
from particles import distributions, mcmc, smc_samplers, state_space_models

import cdm_smc
from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime


class Sensor(ChangeDynamicModel):
    def __init__(self, sigma=1.0):
        regimes = Regime("steady", 0.03), Regime("up", 0.03, mean=Drift((0.1, 0.3), 0.05))
        super().__init__(observation=Gaussian(0.0, sigma), regimes=regimes)


#: It has a ramp that ends, and its noise has the sd 0.88. With one change allowed, PMMH would find 1.18.
TRUTH = Sensor().simulate(120, seed=1)
PRIOR = distributions.StructDist({"sigma": distributions.Uniform(0.05, 3.0)})


def pmmh(kind=state_space_models.Bootstrap, count=300):
    np.random.seed(0)
    chain = mcmc.PMMH(ssm_cls=Sensor, prior=PRIOR, data=TRUTH.x, fk_cls=kind, Nx=count, niter=120)
    chain.run()
    return chain.chain.theta["sigma"][50:].mean()


def smc_squared(kind=state_space_models.Bootstrap, count=200):
    np.random.seed(0)
    fk = smc_samplers.SMC2(ssm_cls=Sensor, prior=PRIOR, data=TRUTH.x, fk_cls=kind, init_Nx=count, len_chain=4)
    smc = particles.SMC(fk=fk, N=10)
    smc.run()
    return np.average(smc.X.theta["sigma"], weights=smc.W)


def finds_sigma(estimate):
    return abs(estimate - np.std(TRUTH.x - TRUTH.theta["mean"])) < 0.15


if __name__ == "__main__":
    estimates = [pmmh(), smc_squared(), pmmh(cdm_smc.Marginal, 12), smc_squared(cdm_smc.Marginal, 12)]
    print(estimates)
    assert all(map(finds_sigma, estimates))
