"""Why a price is what it is, and why a unit was paid, in words and in parts that add up."""
