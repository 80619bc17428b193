import re
from pathlib import Path

from pymc_nhpg import data

# Each module may import only those before it.
ORDER = [
    *["messages", "limits", "spellings", "codes", "timeline", "week", "calendars", "matching"],
    *["containers", "groups", "table", "text_values", "values", "responses", "rows"],
    *["clock", "order", "sizes", "categories", "starts", "checks", "functions", "expressions"],
    *["terms", "formulas", "design", "outliers", "ties", "new_rows", "windows"],
]


def test_data_is_read_in_one_pass_and_knows_nothing_of_the_model():
    for path in Path(data.__file__).parent.glob("*.py"):
        imported = re.findall(r"^\s*(?:from|import) ([\w.]+)", path.read_text("utf-8"), re.M)
        ours = [name for name in imported if name.startswith(("pymc", "pytensor"))]
        earlier = ORDER[: ORDER.index(path.stem)] if path.stem in ORDER else ORDER
        assert set(ours) <= {f"pymc_nhpg.data.{name}" for name in earlier}, path.name
