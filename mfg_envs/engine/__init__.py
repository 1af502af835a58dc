"""What the sweeps read: a game's rules, its tables, the kernels and the `Timeline`."""
