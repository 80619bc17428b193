"""The laws of ``y`` given the state. Nothing outside this folder asks which one it has."""

from pymc_nhpg.families.emission.emission import Emission
from pymc_nhpg.families.family import Family, Parameter

__all__ = ["Emission", "Family", "Parameter"]
