"""The two likelihoods of records with Kerr. Private: use the names in `kposense`."""
