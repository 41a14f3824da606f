from .agents.strategies import Bid as Bid
from .agents.strategies import Strategy as Strategy
from .agents.trader import Trader as Trader
from .experiments.bidding.contest import bid as bid
from .experiments.sweeps import Sweep as Sweep
from .experiments.sweeps import load_sweep as load_sweep
from .experiments.sweeps import sweep as sweep
from .market.model import Market as Market
from .market.result import Result as Result
from .market.result import load_result as load_result
from .market.running import run as run
from .scenarios.building import make_case as make_case
from .scenarios.case import Case as Case
from .scenarios.errors import InfeasibleError as InfeasibleError
from .scenarios.errors import InputError as InputError
from .scenarios.errors import NoAnswerError as NoAnswerError
from .scenarios.errors import SeqeqError as SeqeqError
from .scenarios.importers.joining import import_case as import_case
from .scenarios.reading import load_case as load_case
from .scenarios.reduction import reduce_wind as reduce_wind
from .scenarios.wind import draw_wind as draw_wind

__version__: str
