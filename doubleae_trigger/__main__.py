import sys

from doubleae_trigger.cli import main

if __name__ == "__main__":
    sys.exit(main())
