import numpy as np
import xarray as xr

from pymc_nhpg.evaluation.joined_forecasts import JoinedForecasts


def test_windows_may_come_in_any_order_and_be_short_or_absent():
    values = np.arange(24.0).reshape(2, 12)
    whole = xr.Dataset({"y": (("draw", "time"), values)}, coords={"time": np.arange(12)})
    rows, joined = {3: [9, 10, 11], 0: [1, 2], 2: [6, 7, 8]}, JoinedForecasts([3, 3, 3, 3])
    labels = {window: joined.add(window, whole.isel(time=own)) for window, own in rows.items()}
    assert not any(own.data_vars for own in labels.values())
    expected = whole.isel(time=[1, 2, 6, 7, 8, 9, 10, 11])
    xr.testing.assert_identical(joined.dataset(dict(sorted(labels.items()))), expected)
