"""Day-ahead prices with every status relaxed, which approximate convex hull prices."""

from pypsa_lmpu.pricing.rule import Rule

RULE = Rule(
    name="relaxed",
    label="Relaxed commitment",
    colour="#117733",
    description="The LMP if every unit could be partly on, even one that is scheduled off.",
    day_ahead=lambda day: day.priced_by_relaxation(day.running),
    day_ahead_description="with every unit's commitment relaxed",
)
