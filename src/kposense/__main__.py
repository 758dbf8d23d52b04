"""`python -m kposense` is the command `kposense`."""

from kposense.cli.main import main

raise SystemExit(main())
