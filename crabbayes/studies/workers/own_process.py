"""Settings for a process that is ours, as the command's and a worker's are. A notebook's is not."""

import atexit
import gc
import os
from functools import cache


@cache
def settle_in() -> None:
    """This does most good before PyMC is imported."""
    # Libraries and graphs are a million long-lived objects, which the collector would spend seconds
    # in going over. It still makes full passes, so a long study's garbage does not pile up.
    gc.set_threshold(50_000, 10, 1)
    atexit.register(gc.freeze)
    # PyTensor would note where in the source each tensor was made. The user's flags come last.
    os.environ["PYTENSOR_FLAGS"] = f"traceback__limit=0,{os.environ.get('PYTENSOR_FLAGS', '')}"
