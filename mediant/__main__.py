"""`python -m mediant` is the `mediant` command."""

from mediant.cli import main

if __name__ == "__main__":
    main()
