"""`python -m transposable_core` is the command."""

from transposable_core.cli import main

if __name__ == "__main__":
    main()
