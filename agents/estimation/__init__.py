"""From observed choices to the temperature, the lookahead and a game's parameters."""
