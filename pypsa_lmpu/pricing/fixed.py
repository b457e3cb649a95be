"""Day-ahead prices with the commitment fixed, as most operators set them."""

from pypsa_lmpu.pricing.rule import Rule

RULE = Rule(
    name="fixed",
    label="Fixed commitment",
    colour="#0072b2",
    description="The LMP with the commitment fixed. It covers no start-up or no-load cost.",
    day_ahead=lambda day: day.schedule,
    day_ahead_description="with the commitment fixed",
    supports_schedule=True,
)
