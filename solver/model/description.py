"""Statements in words, for tables and the report."""

import reprlib
from dataclasses import fields
from typing import Any

import numpy as np

from thinfem.model.laws.material import Material
from thinfem.model.laws.table import Table
from thinfem.model.shells import Layer
from thinfem.model.wires import Bezier


def _words(value: Any) -> str:
    if isinstance(value, Material):
        return value.name or f"Material({description(value)})"
    if isinstance(value, Layer):
        return f"Layer({description(value)})"
    if isinstance(value, list | tuple) and any(isinstance(item, Layer) for item in value):
        return f"[{', '.join(map(_words, value))}]"
    if isinstance(value, Bezier):
        start, end = (", ".join(f"{v:g}" for v in point) for point in (value.start, value.end))
        return f"arc from ({start}) to ({end}), height {value.height:g}"
    if isinstance(value, np.ndarray) and value.ndim == 2 and len(value) > 3:
        return f"{len(value)} points"
    if isinstance(value, np.ndarray):
        return reprlib.repr(value.tolist())
    if isinstance(value, Table):
        return repr(value)
    if isinstance(value, float):
        return f"{value:g}"
    if hasattr(value, "__code__"):
        return f"function of {', '.join(value.__code__.co_varnames[: value.__code__.co_argcount])}"
    return reprlib.repr(value)


def description(statement: Any) -> str:
    """What a statement says beyond its label, in a line."""
    shown = [field for field in fields(statement) if field.repr]
    shown = shown if isinstance(statement, Material | Layer) else shown[1:]
    values = [(field, getattr(statement, field.name)) for field in shown]
    return ", ".join(
        f"{field.name}={_words(value)}"
        for field, value in values
        if value is not None
        and not (isinstance(value, float | int | str) and value == field.default)
    )
