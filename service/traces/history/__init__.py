"""From a log in any shape to a Trace: `shapes`, then `ordering` into a `panel`, then `assembling`."""
