"""The estimators of the protocol. `interface` says what one is, and `table` lists them."""
