"""Settings: their models, and how a file, the environment and flags combine into them."""
