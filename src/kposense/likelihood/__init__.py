"""The likelihoods of the frequency. Private: use the names in `kposense`."""
