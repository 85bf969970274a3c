"""Local structural identifiability, by the rank test of Sedoglavic (2002)."""
