"""spark-submit entry script for `undercount weight`; it takes the same arguments."""

import sys

from undercount.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["weight", *sys.argv[1:]]))
