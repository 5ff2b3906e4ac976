"""``python -m mortkit`` is the same as ``mortkit``."""

from mortkit.cli import main

main()
