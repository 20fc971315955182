"""`python -m baselines`: the `femto-gym` command."""

from baselines.cli import main

if __name__ == "__main__":
    main()
