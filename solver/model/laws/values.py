"""One way to evaluate whatever a user gives for a field: a number, a table or a function."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from thinfem.base.errors import Error, ModelError
from thinfem.base.types import Array
from thinfem.base.units import Unit, brief, magnitude, matching_unit, si
from thinfem.model.laws.laws import Law
from thinfem.model.laws.ramps import ramped
from thinfem.model.laws.signatures import MEANING, Caller, bind, has_default, listed
from thinfem.model.laws.table import Table

_UNIT_OF = {"T": "K", "t": "s", "x": "m"}
_SAMPLES = 256
_NUMBERS = ("t", "I")  # the variables that are the same at all points


class Value:
    """A field of a statement, as a checked function of T, x, t and I. It never communicates.

    Args:
        given: A number, a Pint quantity, a `Table`, a `Law` or a NumPy function.
        label: The field's name in messages.
        unit: Its SI unit, or several that are accepted.
        allowed: The variables that it may depend on, such as "Tx".
        natural: The variable of a table, or of a function whose signature says nothing.
            "x" means the first coordinate.
        positive: Whether values must be above zero.
        non_negative: Whether values must be zero or more.
        at_most: The largest possible value.
        infinite: Whether the constant `inf` is accepted.

    Attributes:
        depends: The variables that it needs.
        constant: Its value, if it depends on nothing.
        table: The table that it was built from, if any.
        valid: The range of T that its data cover, if known.
        breaks: Where it has kinks or jumps: times if it is a table of t, else temperatures.
        given_unit: Which of the accepted units a quantity or a table's values came in, if any.
        default_current: Whether it is a function with a parameter I that keeps its default.
        parts: As for the `Law` that it was built from, if any.
    """

    def __init__(
        self,
        given: Any,
        label: str,
        unit: Unit = "",
        *,
        allowed: str = "Txt",
        natural: str | None = None,
        positive: bool = False,
        non_negative: bool = False,
        at_most: float = np.inf,
        infinite: bool = False,
    ) -> None:
        self.label = label
        self.unit = unit
        self.positive = positive
        self.non_negative = non_negative or positive
        self.at_most = at_most
        self.depends: frozenset[str] = frozenset()
        self.constant: Any = None
        self.table: Table | None = None
        self.valid: tuple[float, float] | None = None
        self.breaks: Array = np.empty(0)
        self.given_unit: str | None = None
        self.default_current = False
        self.parts: tuple[Law, Callable[..., tuple[Array, Array]]] | None = None
        self._infinite = infinite and not callable(given)
        self._trusted = isinstance(given, Table | Law)
        self._digest: str | None = None
        self._call: Caller
        self._take(given, allowed, natural)
        if refused := sorted(self.depends - set(allowed)):
            raise ModelError(
                f"{label}: it cannot depend on {MEANING[refused[0]]}. "
                f"Give a number or a function of {listed(allowed)}."
            )

    def _take(self, given: Any, allowed: str, natural: str | None) -> None:
        if isinstance(given, Table):
            self._take_table(given, given.of or natural)
        elif isinstance(given, Law):
            self.depends = given.depends
            self.valid = given.range
            self.parts = given.parts
            self.breaks = np.unique(np.asarray(given.breaks, dtype=np.float64))
            self._call = lambda at: given.evaluate(at.get("T"), at.get("x"), at.get("I"))
        elif callable(given):
            self.depends, self._call = bind(given, self.label, allowed, natural)
            self.default_current = has_default(given, "I")
            if not self.depends:
                self._take_constant(self._evaluate({}, 1)[..., 0])
        else:
            self.given_unit = matching_unit(given, self.unit, self.label)
            self._take_constant(given)

    def _take_constant(self, given: Any) -> None:
        constant = si(given, self.unit, self.label, infinite=self._infinite)
        if not isinstance(constant, float):
            raise ModelError(
                f"{self.label}: {brief(given)} holds several values. "
                "Give a number, a Table(x, y) or a function."
            )
        if self.faulty(np.array(constant)):
            raise self._refusal(constant, "")
        self.constant = constant

    def _take_table(self, table: Table, variable: str | None) -> None:
        if variable is None:
            raise ModelError(f'{self.label}: say what the table depends on, with of="T" or "t".')
        abscissa, ordinate = table._units
        if abscissa is not None and not abscissa.is_compatible_with(_UNIT_OF[variable]):
            raise ModelError(
                f"{self.label}: the table is read as a law of {MEANING[variable]}, but its x is in "
                f'{abscissa.units}. Check the column, or pass of="T" or of="t" to the table.'
            )
        self.given_unit = matching_unit(ordinate, self.unit, self.label)
        self.table = table
        self.depends = frozenset(variable)
        self.breaks = np.unique(table.x)
        self._call = lambda at: table(at["x"][0] if variable == "x" else at[variable])
        bad = self.faulty(table.y)
        if variable == "T":
            self.valid = float(table.x[0]), float(table.x[-1])
            if table.x[0] < 0:
                raise ModelError(
                    f"{self.label}: the table starts at {table.x[0]:g} K, below absolute zero. "
                    "Give kelvin, or state the unit."
                )
            # Printed tables often start with a zero at 0 K, which no solve reaches.
            bad &= (table.x != 0) | (table.y != 0)
        if bad.any():
            at = bad.argmax()
            raise self._refusal(
                table.y[at], f" at {variable} = {table.x[at]:g} {_UNIT_OF[variable]}"
            )

    def __call__(
        self, T: Any = None, x: Any = None, t: float | None = None, I: float | None = None
    ) -> Array:
        """Checked values of shape (n,), for T of shape (n,) and x of shape (3, n)."""
        if "T" in self.depends and T is not None:
            values = ramped(self.label, partial(self.raw, x=x, t=t, I=I), T)
        else:
            values = self.raw(T, x, t, I)
        if self.constant is None and (bad := self.faulty(values)).any():
            index = tuple(np.argwhere(bad)[0])
            at, _ = self._arguments(T, x, t, I)
            raise self._refusal(values[index], _place(at, int(index[-1])))
        return values

    def raw(
        self, T: Any = None, x: Any = None, t: float | None = None, I: float | None = None
    ) -> Array:
        """The values, without the checks that they are finite and of the right sign."""
        at, n = self._arguments(T, x, t, I)
        if self.constant is not None:
            return np.repeat(np.asarray(self.constant)[..., None], n, axis=-1)
        return self._evaluate(at, n) if n else self._shaped(0.0, 0)

    def faulty(self, values: Array) -> Array:
        """A mask of the values that a call would refuse."""
        good = ~np.isnan(values) if self._infinite else np.isfinite(values)
        if self.non_negative:
            good &= values > 0 if self.positive else values >= 0
        if self.at_most < np.inf:
            good &= values <= self.at_most
        return ~good

    def fingerprint(self) -> str:
        """A text that is the same in every process, and tells different laws apart.

        A function is sampled at fixed arguments that span many scales.
        """
        if self._digest is None:
            if self.constant is not None:
                data = np.asarray(self.constant).tobytes()
            elif self.table is not None:
                data = self.table.x.tobytes() + self.table.y.tobytes()
                if self.table.period is not None:
                    data += np.float64(self.table.period).tobytes()
            else:
                singly = not self.depends.isdisjoint(_NUMBERS)
                rows = np.arange(_SAMPLES).reshape((-1, 1) if singly else (1, -1))
                data = " ".join(map(self._sample, rows)).encode()
            digest = hashlib.sha256("".join(sorted(self.depends)).encode() + b":" + data)
            self._digest = digest.hexdigest()[:32]
        return self._digest

    def _sample(self, rows: Array) -> str:
        """The values at some of the fixed arguments, which share the first one's t and I."""
        # Multiples of irrational numbers fill the unit cube evenly.
        u = (np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0])[:, None] * rows) % 1
        x = (1.3 * u[3:] - 0.3) * 10 ** (7 * u[2] - 5) * (np.arange(3)[:, None] <= rows % 3)
        t = 10 ** (12 * u[1, 0] - 7) if rows[0] else 0.0
        try:
            values = self.raw(4000 ** u[0], x, t, 10 ** (5 * u[5, 0]))
        except ModelError:
            return " ".join(map(self._sample, rows[:, None])) if len(rows) > 1 else "undefined"
        columns = np.atleast_2d(values).T
        return " ".join(",".join(f"{value:.9e}" for value in column) for column in columns)

    def _arguments(
        self, T: Any, x: Any, t: float | None, I: float | None
    ) -> tuple[dict[str, Any], int]:
        n = 1
        if x is not None:
            x = np.asarray(x, dtype=np.float64)
            x = x if x.ndim == 2 else x[:, None]
            n = x.shape[1]
        if T is not None:
            T = np.asarray(T, dtype=np.float64)
            n = n if T.size == 1 else T.size
            T = T if T.shape == (n,) else np.full(n, T)
        if x is not None and x.shape[1] != n:
            x = np.broadcast_to(x, (3, n))
        at = {"T": T, "x": x, "t": None if t is None else float(t), "I": I}
        for name in self.depends:
            if at[name] is None:
                raise ModelError(
                    f"{self.label}: it depends on {MEANING[name]}, which is not known here."
                )
        return {name: at[name] for name in self.depends}, n

    def _attempt(self, at: dict[str, Any]) -> Any:
        if not self._trusted:
            at = {name: item if name in _NUMBERS else item.copy() for name, item in at.items()}
        with np.errstate(all="ignore"):
            return self._call(at)

    def _evaluate(self, at: dict[str, Any], n: int) -> Array:
        try:
            result = self._attempt(at)
        except Exception as error:
            if self._trusted and isinstance(error, Error):
                raise
            raise ModelError(
                f"{self.label}: the function raised {type(error).__name__}: {error}"
                f"{self._culprit(at, n)}"
            ) from error
        try:
            return self._shaped(magnitude(result, self.unit, self.label), n)
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"{self.label}: the function returned {error}, in a call{_place(at, 0)}."
            ) from None

    def _fails(self, at: dict[str, Any], start: int, stop: int) -> bool:
        try:
            self._attempt({k: v if k in _NUMBERS else v[..., start:stop] for k, v in at.items()})
        except Exception:
            return True
        return False

    def _culprit(self, at: dict[str, Any], n: int) -> str:
        """Words on the point at which the function raises, found by bisection."""
        start = 0
        stop = n
        while stop - start > 1:
            middle = (start + stop) // 2
            start, stop = (start, middle) if self._fails(at, start, middle) else (middle, stop)
        advice = "It must take whole arrays: use np.where for `if`, and NumPy's functions."
        if not self._fails(at, start, stop):
            return f" (first point{_place(at, 0)}). {advice}"
        return f" (it happened{_place(at, start)})." if at else "."

    def _shaped(self, result: Any, n: int) -> Array:
        return _row(result, n)

    def _refusal(self, value: float, place: str) -> ModelError:
        unit = self.given_unit or (self.unit if isinstance(self.unit, str) else self.unit[0])
        if not np.isfinite(value):
            rule = "It must be finite."
        elif self.at_most < np.inf:
            rule = f"It must lie between 0 and {self.at_most:g}."
        elif unit == "K":
            rule = "That is below absolute zero: give temperatures in kelvin."
        else:
            rule = "It must be above zero." if self.positive else "It must not be negative."
        return ModelError(
            f"{self.label}: the value is {f'{value:g} {unit}'.strip()}{place}. {rule}"
        )

    def __repr__(self) -> str:
        return f"Value({self.label})"


class VectorValue(Value):
    """A `Value` of shape (3, n). One to three components are given, and the rest are zero.

    `constant` is an array of shape (3,), or None.
    """

    def _take(self, given: Any, allowed: str, natural: str | None) -> None:
        if not (isinstance(given, list | tuple) and any(map(callable, given))):
            return super()._take(given, allowed, natural)
        self._take_constant([0.0] * len(given))
        parts = [
            Value(item, f"{self.label}[{i}]", self.unit, allowed=allowed, natural=natural)
            for i, item in enumerate(given)
        ]
        self.constant = None
        self._trusted = True
        self.depends = frozenset().union(*(part.depends for part in parts))
        self.breaks = np.unique(np.concatenate([part.breaks for part in parts]))
        self._call = lambda at: [part.raw(**at) for part in parts]

    def _take_constant(self, given: Any) -> None:
        vector = np.atleast_1d(si(given, self.unit, self.label))
        if vector.ndim != 1 or not 1 <= vector.size <= 3:
            raise ModelError(
                f"{self.label}: {brief(given)} is not a vector. Give one to three components."
            )
        self.constant = np.pad(vector, (0, 3 - vector.size))

    def _evaluate(self, at: dict[str, Any], n: int) -> Array:
        if n > 3:
            return super()._evaluate(at, n)
        # With more points than components, a vector cannot be mistaken for a row of values.
        wide = {k: v if k in _NUMBERS else v[..., np.arange(4) % n] for k, v in at.items()}
        return super()._evaluate(wide, 4)[:, :n].copy()

    def _shaped(self, result: Any, n: int) -> Array:
        if not isinstance(result, list):
            result = np.asarray(result)
            result = [result] if result.shape in ((), (n,)) else result
        if not 1 <= len(result) <= 3:
            raise ValueError(f"{len(result)} components for {n} points, where (3, {n}) is expected")
        return np.array([_row(part, n) for part in [*result, 0.0, 0.0][:3]])


def _row(result: Any, n: int) -> Array:
    """A new array of shape (n,). The error's text says what `result` is instead."""
    try:
        values = np.asarray(result)
    except ValueError:
        raise ValueError("rows of unequal length") from None
    if values.dtype.kind == "c":
        raise TypeError("complex numbers, where real ones are expected")
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{brief(result)}, where numbers are expected")
    if values.shape not in ((), (1,), (n,), (1, n)):
        raise ValueError(f"shape {values.shape}, where a number or shape ({n},) is expected")
    row = np.empty(n)
    row[:] = values
    if isinstance(result, np.ma.MaskedArray):
        row[np.broadcast_to(np.ma.getmaskarray(result).ravel(), n)] = np.nan
    return row


def _place(at: dict[str, Any], index: int) -> str:
    """Words such as ` at T = 4.2 K, t = 0 s`."""
    words = []
    if "T" in at:
        words.append(f"T = {at['T'][index]:g} K")
    if "x" in at:
        words.append(f"x = ({', '.join(f'{item:g}' for item in at['x'][:, index])}) m")
    if "t" in at:
        words.append(f"t = {at['t']:g} s")
    if "I" in at:
        words.append(f"I = {at['I']:g} A")
    return f" at {', '.join(words)}" if words else ""
