"""What users write and hold: games, policies, flows and observations."""
