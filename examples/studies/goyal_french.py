"""Print the paper's volatility data, built from the files that Goyal and French publish.

python examples/studies/goyal_french.py FOLDER > realized_volatility.csv
"""

import argparse
import sys

from readers.goyal_french import WHERE_TO_GET, DataError, load_volatility

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("paths", nargs="+", help="the downloads, or their folder")
    parser.add_argument("--start", default="1926-12")
    parser.add_argument("--end", default="2015-12")
    try:
        load_volatility(**vars(parser.parse_args())).to_csv(sys.stdout, float_format="%.6g")
    except DataError as error:
        sys.exit(str(error))
