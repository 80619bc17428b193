import re
from pathlib import Path

from pymc_nhpg import data

# Each module may import only those before it.
ORDER = """
    messages size_limits response_layout
    time.date_spellings time.date_codes time.timeline time.weekly_schedule time.calendars
    time.label_matching time.trace_time
    tables.table tables.containers tables.text_values tables.numeric_columns tables.response_columns
    tables.aligned_rows tables.groups tables.time_labels tables.row_order
    tables.trials_and_exposures tables.categories tables.categorical_responses
    tables.sequence_starts tables.read_table
    formulas.formula_functions formulas.formula_expressions formulas.read_formula
    formulas.formula_columns
    terms.past_terms terms.own_lags terms.recent_change terms.recent_level terms.time_in_state
    terms.equation_kinds terms.read_effects terms.spline_basis terms.effect_terms
    terms.equation_terms terms.read_terms
    offsets design build_design outliers tied_values new_rows backtest_windows
"""


def test_data_is_read_in_one_pass_and_knows_nothing_of_the_model():
    root, order = Path(data.__file__).parent, ORDER.split()
    for path in root.rglob("[!_]*.py"):
        imported = re.findall(r"^\s*(?:from|import) ([\w.]+)", path.read_text("utf-8"), re.M)
        ours = [name for name in imported if name.startswith(("pymc", "pytensor"))]
        ours = [name for name in ours if not name.startswith("pymc_nhpg.numerics")]
        earlier = order[: order.index(".".join(path.relative_to(root).with_suffix("").parts))]
        assert set(ours) <= {f"pymc_nhpg.data.{name}" for name in earlier}, path.name
