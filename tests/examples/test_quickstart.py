import numpy as np
import pytest

pytest.importorskip("arch")

import benchmark_results
import quickstart


@pytest.mark.parametrize(("series", "n_rows"), [("returns", 1109), ("volatility", 1042)])
def test_the_data_are_complete(series, n_rows):
    y, X = quickstart.EXAMPLES[series].load()
    assert y.index.equals(X.index)
    assert np.isfinite(np.c_[y, X]).sum() == 5 * n_rows


@pytest.mark.study
@pytest.mark.slow
def test_the_quickstart_prints_its_tables_and_draws(tmp_path, capsys):
    quickstart.main(["--draws", "100", "--cores", "1", "--figure", str(tmp_path / "regimes.png")])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    [market] = [row for row in rows if row[:1] == ["market_return"]]
    assert float(market[1]) < 0.5 < float(market[2])
    assert any(row[:1] == ["AR(1)"] and len(row) == 6 for row in rows)
    assert (tmp_path / "regimes.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_benchmark_calls_every_method(capsys):
    benchmark_results.main(["--rows", "100", "--draws", "100", "--repeats", "1"])
    output = capsys.readouterr().out
    names = vars(quickstart.nhpg.Results).keys() - {"category_probabilities"}
    assert all(name in output for name in names if name[0] != "_")
