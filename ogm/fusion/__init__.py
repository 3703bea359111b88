"""Evidential fusion: rules for belief masses, and the filters built on them."""

from ogm.fusion.dempster import DempsterShaferFusion
from ogm.fusion.dynamic import DynamicGridMap
from ogm.fusion.rules import combine, discount, log_odds_from_mass, mass_from_log_odds

__all__ = ["DempsterShaferFusion", "DynamicGridMap", "combine", "discount", "log_odds_from_mass", "mass_from_log_odds"]
