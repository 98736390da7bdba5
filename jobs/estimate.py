"""spark-submit entry script for `undercount estimate`; it takes the same arguments."""

import sys

from undercount.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["estimate", *sys.argv[1:]]))
