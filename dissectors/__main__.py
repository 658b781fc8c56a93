import sys

from dissectors.cli.main import main

sys.exit(main())
