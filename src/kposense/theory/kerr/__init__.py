"""What the model predicts with Kerr. Private: use the names in `kposense`."""
