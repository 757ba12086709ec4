"""From indices and gains to a list, within a budget, rules and workers' time. It may use the core's nouns."""
