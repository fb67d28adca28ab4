"""`python -m bio2if`."""

from bio2if.cli import main

main()
