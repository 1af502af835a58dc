"""How far a policy is from equilibrium: in the limit here, and among N agents in `finite`."""
