"""`python -m mlmcore`."""

from mlmcore.cli import main

if __name__ == "__main__":
    main()
