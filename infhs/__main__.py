import sys

from infhs._cli.main import main

sys.exit(main())
