"""Instrument files, units, calibration, fit checks. Private: use the names in `kposense`."""
