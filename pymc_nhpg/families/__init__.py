"""The laws of ``y`` given the state. Nothing outside this folder asks which one it has."""

from pymc_nhpg.families.base import Family, Parameter
from pymc_nhpg.families.choice import choose_family, family_of_forecast

__all__ = ["Family", "Parameter", "choose_family", "family_of_forecast"]
