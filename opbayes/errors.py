"""The errors and warnings that opbayes raises."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class NumericalError(ArithmeticError):
    """Valid input for which a computation could not reach its stated accuracy."""


class ModelWarning(UserWarning):
    """A result that is computed correctly but is easy to misread."""


class Unreadable(InputError):
    """The twin lacks a variable, or depends on one that has no value here."""
