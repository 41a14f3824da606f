from .scenarios.case import Case as Case
from .scenarios.errors import InfeasibleError as InfeasibleError
from .scenarios.errors import InputError as InputError
from .scenarios.errors import NoAnswerError as NoAnswerError
from .scenarios.errors import SeqeqError as SeqeqError
from .scenarios.reading import load_case as load_case

__version__: str
