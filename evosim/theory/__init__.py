"""Invasion rates, the ESS and closed forms."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, ["closed_forms"])[0]
