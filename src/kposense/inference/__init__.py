"""Posteriors, fits and checks of the model. Private: use the names in `kposense`."""
