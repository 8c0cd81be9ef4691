"""The two failures beyond plain bad input."""


class RefusalError(ValueError):
    """A valid request that this method cannot answer: too large, or without a formula.

    The message names the limit and the method that would serve.
    """


class ConvergenceError(RuntimeError):
    """A computation that did not reach its stated accuracy, so gives no answer."""
