"""From indices to a list: the top K, rules, deadlines, the lottery and other budgets. It may use the core's nouns."""
