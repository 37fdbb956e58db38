"""``python -m mol_hotpress`` is the same as ``mol-hotpress``."""

from .cli import main

if __name__ == "__main__":
    main()
