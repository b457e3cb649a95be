"""Reading the solution stored in a network, and holding it against the market."""
