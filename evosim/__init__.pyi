from . import demography as demography
from .common.errors import EvosimError as EvosimError
from .common.errors import EvosimWarning as EvosimWarning
from .common.errors import InputError as InputError
from .experiments.fixation import fixation as fixation
from .experiments.invasion import invade as invade
from .experiments.pip import pip as pip
from .life_cycles.interface import LifeCycle as LifeCycle
from .life_cycles.interface import Option as Option
from .life_cycles.interface import Parameter as Parameter
from .life_cycles.interface import Trait as Trait
from .mesa_models.agents import AgentModel as AgentModel
from .mesa_models.agents import Individual as Individual
from .mesa_models.model import Model as Model
from .results.storage import open as open
from .running.predict_and_compare import compare as compare
from .running.predict_and_compare import ess as ess
from .running.run import run as run
from .scenario.loading import load as load
from .theory import closed_forms as closed_forms
from .theory.summaries import summarise as summarise
from .views import plots as plots
from .views.report import report as report

__version__: str
