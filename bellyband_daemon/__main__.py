import sys

from bellyband_daemon.cli import main

sys.exit(main())
