"""The folder for whatever bio2if keeps between runs only to save time."""

import os
from pathlib import Path

from platformdirs.unix import Unix


def cache_folder() -> Path:
    """Return $BIO2IF_CACHE, else $NUMBA_CACHE_DIR, else bio2if in $XDG_CACHE_HOME or ~/.cache."""
    chosen = os.environ.get("BIO2IF_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        return Path(chosen)
    return Unix("bio2if").user_cache_path  # on macOS too, so that there is one place to look
