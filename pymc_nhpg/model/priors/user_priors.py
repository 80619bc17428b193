"""The priors as the user states them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from pymc_nhpg.families.priors.autoregression_prior import SLOPE_SCALE
from pymc_nhpg.model.priors.prior_covariances import checked_covariance
from pymc_nhpg.model.variable_names import check_row_labels

PriorValue: TypeAlias = "ArrayLike | Mapping[Any, Any] | Variable"

_PAPER = {
    "variance_shape": 0.1,
    "variance_scale": 0.1,
    "mean_loc": 0.0,
    "mean_scale": 10.0,
    "mean_intercept_loc": 0.0,
    "mean_intercept_scale": 10.0,
    "transition_loc": 0.0,
    "transition_scale": 10.0,
    "transition_intercept_loc": 0.0,
    "transition_intercept_scale": 10.0,
    "mean_inclusion": 0.5,
    "transition_inclusion": 0.5,
    "resolution": 0.0,
}


class Default(float):
    """The value of a field that the user left unsaid. The data may then set that prior."""

    field: str

    def __new__(cls, value: float, field: str) -> "Default":
        """Tie the value to its field; in any other it is a number like all others."""
        default = super().__new__(cls, value)
        default.field = field
        return default

    def __reduce__(self) -> tuple:
        return Default, (float(self), self.field)


class ByTerm(dict):
    """Values for some terms, and the one that the other terms get."""

    default: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Priors:
    """The priors of an ``NHHMM``.

    A field takes a number, an array, or a PyMC variable, which makes it a hyperprior. The fields
    for slopes and inclusion also take a mapping by term; terms that it leaves out keep the
    default. An array for slopes is (term,) or (state or move, term), without the intercept: own
    lags, then columns in the order of ``X`` or of the formula. One for intercepts or variances is
    (state or move,), and one for inclusion has a value for each column that may be dropped.

    A scale of 0 fixes a coefficient at its location. By state or by move, that gives each its own
    terms.

    Under ``autoscale``, the priors of the mean and the variances take their scales from the data
    wherever their fields are left out. Such a field reads as the number that would hold without
    ``autoscale``.

    Parameters
    ----------
    variance_shape, variance_scale
        The inverse gamma prior of each state's variance.
    mean_loc, mean_scale
        The normal prior of the mean's slopes, own lags among them. Its standard deviation is the
        scale times the state's σ; for a shared term under a switching variance, the scale alone.
        Outside the normal and Student-t families it is the scale alone, on the link scale.
    mean_intercept_loc, mean_intercept_scale
        The same for the mean's intercept.
    mean_effect : float
        Where ``mean_scale`` is left out, the prior standard deviation of a predictor's effect,
        in residual standard deviations. A small one, such as 0.04, suits many weak predictors. An
        effect that is clearly larger in a least-squares fit gets a wider prior all the same.
    transition_loc, transition_scale
        The mean and standard deviation of the slopes of the log-odds of moving against staying.
    transition_intercept_loc, transition_intercept_scale
        The same for their intercept.
    mean_cov, transition_cov : matrix, optional
        A full covariance over the intercept and the slopes, in place of the squared scales. It is
        an array in the order of the coefficients, a table with their labels, or a PyMC variable.
        A model that drops terms takes its sub-matrix.
    mean_effect_sd_scale, transition_effect_sd_scale
        The scale of the half-Student-t prior, with 3 degrees of freedom, on the deviation of a
        group effect or a smooth. It is given as for slopes, over those terms.
    variance_slope_scale
        The standard deviation of the variance equation's coefficients, whose mean is 0.
    initial_scale, initial_intercept_scale
        The standard deviations of the slopes and the intercepts of a learned first state, before
        they are centred over the states. Their mean is 0.
    mean_inclusion, transition_inclusion, variance_inclusion, initial_inclusion
        The prior probability that a predictor is in that equation, strictly between 0 and 1.
    nu : float, PyMC variable or None
        The degrees of freedom of Student-t noise. None learns them, as 2 + Gamma(2, rate 0.1).
    resolution : float or None
        The step to which ``y`` was rounded, in its units. No state's standard deviation is then
        below ``resolution / sqrt(2 π)``. None detects it, under ``autoscale``; 0 means exact.
    autoscale : bool
        Whether the priors speak of ``y`` and predictors with mean 0 and standard deviation 1. If
        not, they hold for the data as given. Draws are in the user's units either way.

    Examples
    --------
    >>> priors = Priors(mean_inclusion=0.2, transition_scale={"spread": 0.5})
    """

    variance_shape: PriorValue = Default(1.0, "variance_shape")
    variance_scale: PriorValue = Default(0.002, "variance_scale")
    mean_loc: PriorValue = Default(0.0, "mean_loc")
    mean_scale: PriorValue = Default(10.0, "mean_scale")
    mean_intercept_loc: PriorValue = Default(0.0, "mean_intercept_loc")
    mean_intercept_scale: PriorValue = Default(30.0, "mean_intercept_scale")
    transition_loc: PriorValue = Default(0.0, "transition_loc")
    transition_scale: PriorValue = Default(1.5, "transition_scale")
    transition_intercept_loc: PriorValue = Default(-2.0, "transition_intercept_loc")
    transition_intercept_scale: PriorValue = Default(1.5, "transition_intercept_scale")
    mean_inclusion: PriorValue = Default(0.5, "mean_inclusion")
    transition_inclusion: PriorValue = Default(0.5, "transition_inclusion")
    variance_slope_scale: PriorValue = Default(0.5, "variance_slope_scale")
    variance_inclusion: PriorValue = Default(0.5, "variance_inclusion")
    initial_scale: PriorValue = Default(1.0, "initial_scale")
    initial_intercept_scale: PriorValue = Default(1.5, "initial_intercept_scale")
    initial_inclusion: PriorValue = Default(0.5, "initial_inclusion")
    mean_effect_sd_scale: PriorValue = Default(1.0, "mean_effect_sd_scale")
    transition_effect_sd_scale: PriorValue = Default(1.0, "transition_effect_sd_scale")
    mean_effect: float = Default(SLOPE_SCALE, "mean_effect")
    mean_cov: "PriorValue | None" = None
    transition_cov: "PriorValue | None" = None
    nu: "float | Variable | None" = None
    resolution: float | None = None
    autoscale: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.autoscale, bool | np.bool_):
            raise TypeError(f"Priors: autoscale must be True or False, not {self.autoscale!r}.")
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name != "autoscale" and not (value is None and field.default is None):
                object.__setattr__(self, field.name, _own_copy(field.name, value, field.default))
        for name, value in self._said():
            covariance = f"{name.partition('_')[0]}_cov"
            replaced = _is_of_coefficients(name) and getattr(self, covariance, None) is not None
            if replaced and not self._is_preset(name, value):
                raise ValueError(
                    f"Priors: {covariance} holds the squared scales on its diagonal, so {name} has "
                    "no place. Leave one of them out."
                )
        if getattr(self.nu, "ndim", 0):
            raise ValueError("Priors: nu is one number for all states; pass a scalar.")
        if not isinstance(self.mean_effect, float):
            raise TypeError("Priors: mean_effect must be one plain number. mean_scale takes more.")
        if not (self.autoscale or isinstance(self.mean_effect, Default)):
            raise ValueError("Priors: mean_effect needs autoscale=True. Give mean_scale instead.")
        if not isinstance(self.resolution, float | None):
            raise TypeError("Priors: resolution must be one plain number, or None to detect it.")

    def __repr__(self) -> str:
        said = ", ".join(f"{name}={value!r}" for name, value in self._said())
        return f"{type(self).__name__}({said})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Priors) and self._said() == other._said()

    def __hash__(self) -> int:
        return hash(self._said())

    def _said(self) -> tuple[tuple[str, Any], ...]:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return tuple(
            (field.name, value)
            for field, value in values
            if value is not field.default and not isinstance(value, Default)
        )

    def _refuse_unread(self, family: str, read: tuple[str, ...]) -> None:
        """Refuse fields on the noise that the family does not read, unless a preset set them."""
        for name, value in self._said():
            unread = name in ("variance_shape", "variance_scale", "resolution") and name not in read
            if unread and not self._is_preset(name, value):
                what = "a continuous y" if name == "resolution" else "normal or Student-t noise"
                raise ValueError(
                    f"Priors: {name} describes {what}, and means nothing for family={family!r}. "
                    "Leave it out."
                )

    def _is_preset(self, name: str, value: Any) -> bool:
        """Tell whether ``paper`` or ``conjugate`` may have set this value."""
        presets = (_PAPER[name], getattr(Priors, name)) if self.resolution == 0 else ()
        return isinstance(value, float) and value in presets

    @classmethod
    def paper(cls, **overrides: Any) -> "Priors":
        """Return the priors of Koki, Meligkotsidou and Vrontos, on the data as given.

        Variances are InverseGamma(0.1, 0.1), all scales 10, all locations 0 and inclusion 0.5.

        Parameters
        ----------
        **overrides
            Fields to set differently.
        """
        return cls._laid_over(_PAPER, {"autoscale": False} | overrides)

    @classmethod
    def conjugate(cls, **overrides: Any) -> "Priors":
        """Return normal-inverse-gamma priors on standardised data: the defaults of format 1.

        Every field is given, at the number that it reads as, and ``y`` counts as exact.

        Parameters
        ----------
        **overrides
            Fields to set differently.
        """
        said = {f.name: float(f.default) for f in fields(cls) if isinstance(f.default, Default)}
        said = {name: value for name, value in said.items() if "_effect" not in name}
        return cls._laid_over(said | {"resolution": 0.0}, overrides)

    @classmethod
    def _laid_over(cls, base: dict[str, float], overrides: dict[str, Any]) -> "Priors":
        values: dict[str, Any] = base | overrides
        for name in base:
            if values[name] is not None:
                values[name] = _own_copy(name, values[name], base[name])
        return cls(**values)


def _is_of_coefficients(name: str) -> bool:
    return name.endswith("scale") and not name.endswith(("variance_scale", "sd_scale"))


def _own_copy(name: str, value: Any, default: Any) -> Any:
    """Check a field, and copy it so that later changes to the user's object do not reach it."""
    if name.endswith("_cov"):
        return checked_covariance(name, value)
    if isinstance(value, xr.DataArray) and value.indexes and value.ndim <= 2:
        value = value.to_pandas()
    if isinstance(value, pd.DataFrame | pd.Series) and not isinstance(
        value.axes[-1], pd.RangeIndex
    ):
        value = dict(value.items())  # the labels name terms, whatever their order
    if not isinstance(value, Mapping):
        return _checked(name, name, value)
    if (
        name in ("nu", "resolution", "mean_effect", "variance_shape", "variance_scale")
        or "intercept" in name
    ):
        raise TypeError(
            f"Priors: {name} has no terms, so it takes no mapping or labelled table. Pass a "
            "number, or a plain array with one value for each state or move."
        )
    copy = ByTerm({key: _checked(name, f"{name}[{key!r}]", item) for key, item in value.items()})
    copy.default = value.default if isinstance(value, ByTerm) else default
    return copy


def _checked(name: str, place: str, value: Any) -> Any:
    if isinstance(value, Variable) or (isinstance(value, Default) and value.field == name):
        return value
    if isinstance(value, pd.Series | pd.DataFrame):
        check_row_labels(f"Priors: {place}", list(value.index))
    try:
        array = np.array(value)
    except (TypeError, ValueError, NotImplementedError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(
            f"Priors: {place} must be a number, an array of numbers or one PyMC variable, not "
            f"{value!r}. Join several variables with pm.math.stack."
        )
    array = array.astype(float)
    if name.endswith("inclusion"):
        valid = (array > 0) & (array < 1)
        rule = (
            "strictly between 0 and 1. To force a column in, use keep= or select=; to leave it "
            "out, use mean= or transition="
        )
    elif name.endswith("loc"):
        valid, rule = np.abs(array) < 1e100, "finite"
    elif name == "resolution":
        valid, rule = (array >= 0) & (array < 1e100), "finite, and 0 or more"
    elif _is_of_coefficients(name):
        valid = (array == 0) | ((array > 1e-100) & (array < 1e100))
        rule = "positive and finite, or 0 to fix a coefficient"
    else:
        valid, rule = (array > 1e-100) & (array < 1e100), "positive and finite"
    if not valid.all():
        raise ValueError(f"Priors: {place} holds {array[~valid].flat[0]}, but must be {rule}.")
    array.flags.writeable = False
    return array if array.ndim else float(array)
