"""A load as the user gives it: a number, a distribution, or a sum of named parts."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

from pydantic import BeforeValidator

from terrabeta.errors import InputError, under
from terrabeta.inputs.options import Options, respell
from terrabeta.inputs.properties import POSITIVE, Limits
from terrabeta.inputs.units import amount, quantity

_MOST_PARTS = 50
EITHER_WAY = Limits()
"""The limits of a force whose sign is only its direction. Its long tail lies away from zero."""


class LoadPart(Options):
    """One part of a load, independent of the others."""

    name: str
    value: Any
    """A number or a distribution."""


class LoadSum(tuple[LoadPart, ...]):
    """A load in parts. A solver gets their sum, and each random part is a variable of its own."""

    def getMean(self) -> list[float]:
        """The mean of the sum, as a distribution of OpenTURNS gives it."""
        return [sum(mean_of(part.value) for part in self)]


def mean_of(load: Any) -> float:
    """The mean of a number, a distribution or a `LoadSum`."""
    return float(load if isinstance(load, Real) else load.getMean()[0])


def is_random(load: Any) -> bool:
    """Whether a load, or any part of it, has a distribution."""
    if isinstance(load, LoadSum):
        return any(is_random(part.value) for part in load)
    return not isinstance(load, Real)


def check_load(load: Any, limits: Limits) -> float:
    """The probability that a load is impossible. A large one is refused.

    Only a sum has limits: one of its parts may well be negative.
    """
    if not is_random(load):
        return 0.0
    from terrabeta.distributions.marginals import NEGLIGIBLE, check_distribution

    parts = [part.value for part in load] if isinstance(load, LoadSum) else [load]
    random = [part for part in parts if is_random(part)]
    fixed = sum(part for part in parts if not is_random(part))
    # This bound mostly spares the convolution.
    least = fixed + sum(part.computeQuantile(NEGLIGIBLE / len(random))[0] for part in random)
    if len(random) > 1 and limits.admit(least):
        return 0.0
    return check_distribution(sum(random[1:], random[0]), limits, "the load", shift=fixed)


def read_load(value: Any, unit: str, limits: Limits) -> Any:
    """None, a number in `unit`, a distribution or a `LoadSum`."""
    if value is None:
        return None
    if isinstance(value, Real | str):
        load: Any = quantity(value, unit)
    elif isinstance(value, list | tuple):
        load = _read_parts(value, unit, limits)
    else:
        load = _read_distribution(value, unit, limits)
    check_load(load, limits)
    if not limits.admit(mean := mean_of(load)):
        if limits is POSITIVE:
            raise ValueError(f"{mean:g} {unit} does not push down. Give a positive load.")
        raise ValueError(f"{mean:g} {unit} is not valid. It must be {limits.rule}.")
    return load


def load_in(unit: str, limits: Limits = Limits()) -> BeforeValidator:  # noqa: B008  It is frozen.
    """The validator of a key that takes a load."""
    return BeforeValidator(partial(read_load, unit=unit, limits=limits))


def _read_distribution(value: Any, unit: str, limits: Limits) -> Any:
    from terrabeta.distributions.marginals import as_distribution, either_way

    return (either_way if limits is EITHER_WAY else as_distribution)(value, unit)


def _read_parts(tables: Any, unit: str, limits: Limits) -> LoadSum:
    if not 1 <= len(tables) <= _MOST_PARTS:
        raise ValueError(f"has {len(tables)} parts. Give from 1 to {_MOST_PARTS}.")
    parts: dict[str, LoadPart] = {}
    for i, table in enumerate(tables):
        with under(str(i)):
            if not isinstance(table, Mapping | LoadPart):
                raise InputError("", "must be a table, as { name = 'dead', value = 240 }.")
            keys = respell(dict(table), LoadPart.model_fields)
            name = keys.pop("name", None)
            if not isinstance(name, str) or not name.strip() or name in parts:
                raise InputError("name", "is missing or taken. Give each part its own name.")
            parts[name] = LoadPart(name=name, value=_read_part(keys, unit, limits))
    return LoadSum(parts.values())


def _read_part(keys: dict[str, Any], unit: str, limits: Limits) -> Any:
    if "value" in keys and len(keys) > 1:
        other = next(key for key in keys if key != "value")
        raise InputError(other, "has no effect beside a value. Remove one of them.")
    value = keys.get("value", keys)
    if isinstance(value, Real | str):
        return amount("value", value, unit)
    return _read_distribution(value, unit, limits)
