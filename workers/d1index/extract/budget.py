"""This module bounds the work that a map may cause, since its statements can multiply one another."""

_FOR_ANY_MAP = 50_000
_FOR_EACH_STATEMENT = 4


class BudgetExceeded(Exception):
    """The work is out of proportion to the map. Drop all of it: a part would depend on the order of sets."""


class StepBudget:
    """The number of steps that one computation on a map of so many statements may take."""

    def __init__(self, statements: int) -> None:
        self._left = self.limit = _FOR_ANY_MAP + _FOR_EACH_STATEMENT * statements

    def spend(self, steps: int) -> None:
        """Count steps as taken. Raises `BudgetExceeded` once they pass the limit."""
        self._left -= steps
        if self._left < 0:
            raise BudgetExceeded(f"it takes more than {self.limit:,} steps, the limit for a map of this size")
