"""What a transient tells its callback."""

from dataclasses import dataclass
from typing import Any

from thinfem.base.errors import Error
from thinfem.results.result import Result


@dataclass(frozen=True)
class Progress:
    """What a transient's callback is told after each step.

    Attributes:
        time: Reached, in s.
        end: The time to reach.
        step: The last step's length.
        steps: How many have been taken.
        max_temperature: In the whole model, in K.
    """

    time: float
    end: float
    step: float
    steps: int
    max_temperature: float

    @property
    def result(self) -> Result:
        """The present state, with all queries. They are collective: ask on every rank."""
        result: Result | None = vars(self).get("_result")
        if result is None:
            raise Error("Progress.result: only the Progress that a callback is given has one.")
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold the figures alone, as a result cannot leave its ranks."""
        return {name: value for name, value in vars(self).items() if name != "_result"}
