"""Every error that is the user's to mend. The command line prints these without a traceback."""


class SeqeqError(Exception):
    """Base of the errors below."""

    exit_status = 1


class InputError(SeqeqError, ValueError):
    """A file, an argument or a combination of options cannot be used."""

    exit_status = 2


class InfeasibleError(SeqeqError):
    """No schedule meets the case's constraints."""

    exit_status = 3


class NoAnswerError(SeqeqError):
    """The search ended with neither an answer nor a proof that there is none."""


class OutOfTimeError(NoAnswerError):
    """Its argument is the step that was not finished."""

    def __str__(self) -> str:
        return f"the time limit passed before {self.args[0]}, so there is no answer; raise --time-limit"
