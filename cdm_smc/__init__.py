from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.dynamics import Drift
from cdm_smc.model.observations import Gaussian
from cdm_smc.model.regimes import Regime
from cdm_smc.model.loading import load_model
