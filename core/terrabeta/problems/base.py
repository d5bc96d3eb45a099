"""What the core needs to know of any kind of problem."""

from collections.abc import Mapping
from typing import Any, ClassVar

from terrabeta.cells import Region
from terrabeta.inputs.declared_units import declared_units
from terrabeta.inputs.options import Options
from terrabeta.problems.section import Section


class Problem(Options):
    """Geometry and loading. A subclass is a kind of problem, and its fields are the study keys."""

    kind: ClassVar[str]

    def units_by_key(self) -> Mapping[str, str]:
        """The base unit of each dotted key that is known to have one."""
        return {key.removeprefix("."): unit for key, unit in declared_units("", self)}

    def to_section(self) -> Section | None:
        """The structure as the built-in solvers and the report read it, if it is of their kind."""
        return None

    @property
    def region(self) -> Region | None:
        """The rectangle on which random fields are defined, or None to take it from the cells."""
        section = self.to_section()
        return None if section is None else section.region

    @property
    def features(self) -> Mapping[str, str]:
        """What a solver must model beyond the plainest such problem, with the key that asks."""
        section = self.to_section()
        return {} if section is None else section.features

    @property
    def loads(self) -> Mapping[str, Any]:
        """Each load by its key, in the order of `Ground.loads`: a number or a distribution."""
        return {}

    @property
    def assumptions(self) -> Mapping[str, Any]:
        """The value of each key of physics that was left to its default, for results to list."""
        return {}
