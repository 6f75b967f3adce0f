import sys

from mpisub.cli.main import main

sys.exit(main())
