"""The discrete equations behind a model, for the tests of single terms."""

from contextlib import ExitStack, contextmanager

from thinfem.studies.arguments import checked_start
from thinfem.studies.problem import Problem


@contextmanager
def problem_of(model, initial=300):
    with ExitStack() as resources:
        start = checked_start(initial, "initial")
        yield Problem(model._specification(), start, "adaptive", resources)
