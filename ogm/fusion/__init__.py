"""Evidential fusion: rules for belief masses, and the filters built on them."""

from ogm.fusion.rules import combine, discount, log_odds_from_mass, mass_from_log_odds

__all__ = ["combine", "discount", "log_odds_from_mass", "mass_from_log_odds"]
