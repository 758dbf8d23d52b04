"""The paper's estimator, and its printed claims. Private: use the names in `kposense`."""
