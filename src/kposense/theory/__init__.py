"""What the model predicts. Private: use the names in `kposense`."""
