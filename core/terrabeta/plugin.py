"""All that a plugin imports."""

from typing import TYPE_CHECKING

from terrabeta.lazy import lazy_exports

if TYPE_CHECKING:
    from terrabeta.cells import Array as Array
    from terrabeta.cells import Cells as Cells
    from terrabeta.cells import Ground as Ground
    from terrabeta.cells import Layering as Layering
    from terrabeta.cells import Region as Region
    from terrabeta.distributions.marginals import as_distribution as as_distribution
    from terrabeta.errors import AnalysisError as AnalysisError
    from terrabeta.errors import Collapse as Collapse
    from terrabeta.errors import InputError as InputError
    from terrabeta.errors import SolverError as SolverError
    from terrabeta.errors import suggest as suggest
    from terrabeta.errors import warn as warn
    from terrabeta.external.sheets import xml_parser as xml_parser
    from terrabeta.files.cache import cached_arrays as cached_arrays
    from terrabeta.files.text import read_text as read_text
    from terrabeta.hookspecs import Plugin as Plugin
    from terrabeta.hookspecs import hookimpl as hookimpl
    from terrabeta.inputs.display import display_unit as display_unit
    from terrabeta.inputs.options import File as File
    from terrabeta.inputs.options import Options as Options
    from terrabeta.inputs.options import locate as locate
    from terrabeta.inputs.properties import UNLIMITED as UNLIMITED
    from terrabeta.inputs.units import Angle as Angle
    from terrabeta.inputs.units import Count as Count
    from terrabeta.inputs.units import Duration as Duration
    from terrabeta.inputs.units import Length as Length
    from terrabeta.inputs.units import Number as Number
    from terrabeta.inputs.units import Pressure as Pressure
    from terrabeta.inputs.units import base_unit as base_unit
    from terrabeta.inputs.units import conversion as conversion
    from terrabeta.inputs.units import quantity as quantity
    from terrabeta.interfaces.callbacks import as_function as as_function
    from terrabeta.interfaces.callbacks import original_errors as original_errors
    from terrabeta.interfaces.discretisation import Correlation as Correlation
    from terrabeta.interfaces.discretisation import Discretisation as Discretisation
    from terrabeta.interfaces.discretisation import Expansion as Expansion
    from terrabeta.interfaces.executor import Executor as Executor
    from terrabeta.interfaces.executor import Pool as Pool
    from terrabeta.interfaces.headings import HeadedTable as HeadedTable
    from terrabeta.interfaces.method import Estimate as Estimate
    from terrabeta.interfaces.method import Evaluation as Evaluation
    from terrabeta.interfaces.method import LimitState as LimitState
    from terrabeta.interfaces.method import Method as Method
    from terrabeta.interfaces.physics import soil_defaults as soil_defaults
    from terrabeta.interfaces.reader import Push as Push
    from terrabeta.interfaces.reader import Reader as Reader
    from terrabeta.interfaces.reader import SoundingFile as SoundingFile
    from terrabeta.interfaces.reporter import Dossier as Dossier
    from terrabeta.interfaces.reporter import ReportData as ReportData
    from terrabeta.interfaces.reporter import Reporter as Reporter
    from terrabeta.interfaces.reporter import Scene as Scene
    from terrabeta.interfaces.reporter import Snapshot as Snapshot
    from terrabeta.interfaces.soil_outline import MovingStrata as MovingStrata
    from terrabeta.interfaces.soil_outline import SoilOutline as SoilOutline
    from terrabeta.interfaces.soil_outline import StratumBoundary as StratumBoundary
    from terrabeta.interfaces.solver import Accuracy as Accuracy
    from terrabeta.interfaces.solver import Refinement as Refinement
    from terrabeta.interfaces.solver import SectionSolver as SectionSolver
    from terrabeta.interfaces.solver import Sensitivity as Sensitivity
    from terrabeta.interfaces.solver import Setup as Setup
    from terrabeta.interfaces.solver import Solution as Solution
    from terrabeta.interfaces.solver import Solver as Solver
    from terrabeta.problems.actions import Actions as Actions
    from terrabeta.problems.actions import actions_of as actions_of
    from terrabeta.problems.actions import load_derivatives as load_derivatives
    from terrabeta.problems.base import Problem as Problem
    from terrabeta.problems.parts import WATER_UNIT_WEIGHT as WATER_UNIT_WEIGHT
    from terrabeta.problems.parts import Body as Body
    from terrabeta.problems.parts import Edge as Edge
    from terrabeta.problems.parts import Force as Force
    from terrabeta.problems.parts import Interface as Interface
    from terrabeta.problems.parts import Seismic as Seismic
    from terrabeta.problems.parts import Surcharge as Surcharge
    from terrabeta.problems.parts import Water as Water
    from terrabeta.problems.responses import ResponseKind as ResponseKind
    from terrabeta.problems.responses import standard_response as standard_response
    from terrabeta.problems.section import Section as Section
else:
    __getattr__, __dir__, __all__ = lazy_exports(__name__)
