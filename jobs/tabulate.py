"""spark-submit entry script for `undercount tabulate`; it takes the same arguments."""

import sys

from undercount.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["tabulate", *sys.argv[1:]]))
