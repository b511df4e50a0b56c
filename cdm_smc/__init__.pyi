from .detection.alarms import Alarm as Alarm, threshold_from_alpha as threshold_from_alpha
from .detection.collector import Shiryaev as Shiryaev
from .detection.detector import Detector as Detector, Step as Step
from .detection.posterior import Posterior as Posterior
from .detection.result import Result as Result, detect as detect
from .detection.smoothing import Smoothed as Smoothed
from .errors import Error as Error, InputError as InputError, ModelError as ModelError
from .evaluation.bocd import bocd as bocd
from .evaluation.check import check_model as check_model
from .evaluation.compare import Comparison as Comparison, compare as compare
from .evaluation.scores import rmse as rmse, score_alarms as score_alarms
from .filters.auxiliary import Auxiliary as Auxiliary
from .filters.bootstrap import Bootstrap as Bootstrap
from .filters.guided import Guided as Guided
from .filters.marginal import Marginal as Marginal
from .filters.sqmc import SQMC as SQMC
from .fitting.examples import fit_model as fit_model
from .fitting.thresholds import calibrate_threshold as calibrate_threshold
from .many import Results as Results, detect_many as detect_many
from .model.base import ChangeDynamicModel as ChangeDynamicModel
from .model.continuous import Gaussian as Gaussian, StudentT as StudentT
from .model.discrete import (
    Bernoulli as Bernoulli,
    Binomial as Binomial,
    NegativeBinomial as NegativeBinomial,
    Poisson as Poisson,
)
from .model.dynamics import (
    Approach as Approach,
    Drift as Drift,
    Dynamic as Dynamic,
    Jump as Jump,
    Lagged as Lagged,
)
from .model.loading import load_model as load_model
from .model.observations import Observation as Observation
from .model.priors import LogUniform as LogUniform
from .model.regimes import Regime as Regime

__version__: str
