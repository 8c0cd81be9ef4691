"""The two failures beyond plain bad input."""


class RefusalError(ValueError):
    """A valid request that this method cannot answer: too large, or without a formula.

    It is raised in place of a number that could be wrong. The message names the limit and the
    method that would serve. It is a kind of ``ValueError``, so catch it first to tell a refusal
    from bad input.

    Examples
    --------
    >>> import sympy as sp
    >>> import theory
    >>> n = sp.Symbol("n")
    >>> try:
    ...     theory.BirthDeath(3, n, n).sad().rvs(10**9)
    ... except theory.RefusalError as error:
    ...     print(error)
    size asks for over 250,000,000 values, the limit: take fewer
    """


class ConvergenceError(RuntimeError):
    """A computation that did not reach its stated accuracy, so gives no answer.

    An iteration, a sum or an integral failed to settle, and the message says which. It is a kind
    of ``RuntimeError``.

    Examples
    --------
    The sine of 1/x has no limit at zero:

    >>> import sympy as sp
    >>> import theory
    >>> x = sp.Symbol("x", positive=True)
    >>> try:
    ...     theory.check_limit(sp.sin(1 / x), 0, {"x": 0})
    ... except theory.ConvergenceError as error:
    ...     print(error)
    the limit is undecided: the values have not settled
    """
