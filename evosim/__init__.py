"""Life-history evolution in varying environments: the predicted ESS beside explicit genetics."""

import lazy_loader

__version__ = "0.3.0"

# The public names are in __init__.pyi. Each is imported on first use, since numba, xarray and Mesa
# take seconds that `--help` should not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
