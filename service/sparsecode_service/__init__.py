"""The sparsecode server, its client and the command line."""
