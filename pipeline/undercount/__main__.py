import sys

from undercount.cli.main import main

sys.exit(main())
