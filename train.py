"""Train an agent and compare it with the baselines. The same as `femto-gym train`."""

import sys

from baselines.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
