"""`python -m ensemble` is the `ensemble` command."""

from ensemble.cli import main

main()
