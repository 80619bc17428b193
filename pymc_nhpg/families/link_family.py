"""What the families with a log or a logit link share: their data, and their default priors."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.family import Family
from pymc_nhpg.families.priors.autoregression_prior import (
    FIRST_LAG_SCALE,
    INTERCEPT_SCALE,
    default_scales,
    slope_effects,
)
from pymc_nhpg.families.priors.parameter_laws import (
    FamilyPrior,
    LogNormal,
    ParameterLaw,
    PriorRequest,
)
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.units import Units

# The layers of the data. The offset is added to ``eta``; the last is a function of y and size.
Y, SIZE, OFFSET, PRECOMPUTED = range(4)
_FAR_ROW = 3.0  # in a predictor's standard deviations
_FARTHEST_OFFSET = 100.0  # from its average; beyond, a factor would overflow
LARGEST_MEDIAN_SHAPE = 1e5  # it leaves next to none of the law beyond its cut-off


@dataclass(frozen=True)
class LinkFamily(Family):
    """A family whose ``y`` is never standardised: the sampler centres ``eta`` by an offset.

    Attributes
    ----------
    least_intercept_scale : float
        Below it, a rare state or one of zeros only would be pulled toward the others.
    lags_follow_link : bool
        Whether own lags are on the link's scale, so that their roots govern growth.
    """

    least_intercept_scale: ClassVar[float] = 1.5
    lags_follow_link: ClassVar[bool] = True
    # The logarithms of very skewed values lie far apart, where their means do not. A wider prior
    # would let an empty state multiply a forecast by billions.
    largest_effect: ClassVar[float] = 4.0
    # A row's rough link value understates what a predictor does to a small count or a 0 or 1.
    slope_widening: ClassVar[float] = 2.0

    @abstractmethod
    def precomputed(self, y: Floats, size: Floats) -> Floats:
        """Return the costly part of each row's log-density that no parameter enters."""

    @abstractmethod
    def rough_link(self, y: Floats, size: Floats) -> tuple[float, Floats]:
        """Return the ``eta`` of all rows together, and a finite one for each by itself."""

    def offset(self, size: Floats) -> Floats:
        """Return what each row's size adds to ``eta``."""
        return np.zeros(size.size)

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Return the prior of each parameter, before the data have a say."""
        return {}

    def layers(
        self, y: Floats, size: Floats, units: Units | None = None, offset: Any = 0.0
    ) -> Floats:
        """Move the centre into the offset, since ``y`` cannot be standardised."""
        y, centre = (y, 0.0) if units is None else (np.nan_to_num(y), units.outcome_centre)
        return np.array([y, size, self.offset(size) + centre + offset, self.precomputed(y, size)])

    def on_link_scale(self, data: Floats) -> Floats:
        """Return the ``rough_link``, less what the layers add to ``eta``."""
        return self.rough_link(data[Y], data[SIZE])[1] - (data[OFFSET] - self.offset(data[SIZE]))

    def bounds(self, size: Floats) -> tuple[Any, Any]:
        """Return the lowest and the highest value that it can give."""
        return 0.0, np.inf

    def mean(self, eta: Floats) -> Floats:
        """Undo the log link."""
        return np.exp(np.minimum(eta, np.log(self.largest_draw)))

    def log_variance(self, parameters: Floats, observed_variance: Floats) -> Floats:
        """Return that of 1 / alpha. Without an alpha, only the mean tells states apart."""
        return -np.log(parameters[:, 0]) if self.parameters else np.zeros_like(observed_variance)

    def _rough_design(self, design: Design) -> tuple[float, Design]:
        """Return the pooled ``eta``, and the design with each row's rough one in place of ``y``.

        The first, and the design's ``outcome``, are what any offset leaves.
        """
        table, sizes = design.table, self.sizes(design.table)
        present, (rough, left) = ~np.isnan(table.y), np.full((2, table.y.size), np.nan)
        centre, rough[present] = self.rough_link(table.y[present], sizes[present])
        offsets = None
        if "mean" in design.with_offset:
            present &= ~np.isnan(table.mean_offset)
            given = (own[present] for own in (table.y, sizes, table.mean_offset))
            centre, left[present] = self._rough_link_less(*given)
            offsets = {"mean": (rough - left)[:, None, None]}
        return centre, replace(design, table=replace(table, y=rough, offsets=offsets))

    def _rough_link_less(self, y: Floats, size: Floats, offset: Floats) -> tuple[float, Floats]:
        """Return ``rough_link`` without an offset's part. Under a log link that is a factor."""
        average = float(offset.mean())
        factor = np.exp(np.clip(offset - average, -_FARTHEST_OFFSET, _FARTHEST_OFFSET))
        if self.size_argument == "exposure":
            size = size * factor
        elif self.lags_follow_link:
            y = y / factor
        centre, each = self.rough_link(y, size)
        return centre - average, each - average

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[float, float, float]:
        """Centre on the pooled ``eta``, unless the user has said where the intercept lies."""
        centre = 0.0 if request.said["mean_loc"][0] else self._rough_design(design)[0]
        return centre, *super().outcome_units(design, request)[1:]

    def largest_root(self, design: Design) -> float:
        """Return 1 for a log link, under which a larger root outgrows every exponential."""
        return 1.0 if self.lags_follow_link else np.inf

    def shapes(
        self, centre: float, residual_sd: float, has_lags: bool, request: PriorRequest
    ) -> dict[str, ParameterLaw]:
        """Return the ``laws`` that the data move, given the pooled ``eta`` and its deviation."""
        law = self.laws(request).get("alpha")
        if not (has_lags and isinstance(law, LogNormal) and request.source.any()):
            return {}
        # A state without data must not be far noisier than the series is from row to row.
        median = np.clip(residual_sd**-2, np.exp(law.loc), LARGEST_MEDIAN_SHAPE)
        return {"alpha": LogNormal(median, law.scale, law.source)}

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the priors of ``docs/priors.md``: the normal family's, on the link scale."""
        prior = FamilyPrior(laws=self.laws(request), scaled_terms=np.zeros_like(request.shared))
        if not request.autoscale:
            return prior
        (centre, rough), lags = self._rough_design(design), slice(1, 1 + design.ar)
        values = rough.table.outcome[rough.rows][rough.observed]
        spread = float(values.std()) if (varies := np.ptp(values) > 1e-9) else 1.0
        normal = default_scales(rough, request, units, spread, self.largest_effect / _FAR_ROW)
        if not varies:  # a constant response shows no scale, and gets the link's own
            normal = replace(normal, defaults={"mean_scale": slope_effects(design, request)})
            normal = replace(normal, residual_sd=1.0)
        scale = normal.defaults["mean_scale"].copy()
        reach = np.sqrt(np.mean((values - centre) ** 2))
        scale[0] = np.clip(INTERCEPT_SCALE * reach, self.least_intercept_scale, self.largest_effect)
        scale[lags.stop :] *= self.slope_widening
        scale[lags] = FIRST_LAG_SCALE / np.arange(1, lags.stop)
        residual_sd = lag_sd = normal.residual_sd
        if design.ar and not self.lags_follow_link:
            lag_sd = design.lagged(self.lag_values(design.table))[design.observed].std() or 1.0
            scale[lags] *= spread / lag_sd
        prior = replace(
            prior, defaults={"mean_scale": scale}, residual_sd=residual_sd, lag_sd=lag_sd
        )
        if shapes := self.shapes(centre, residual_sd, bool(normal.lag_scale), request):
            prior = replace(prior, laws={**prior.laws, **shapes})
        if normal.lag_scale and self.lags_follow_link:
            return replace(
                prior, lag_scale=tuple(scale[lags]), largest_root=self.largest_root(design)
            )
        return prior
