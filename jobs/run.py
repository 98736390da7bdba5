"""spark-submit entry script for `undercount run`; it takes the same arguments."""

import sys

from undercount.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
