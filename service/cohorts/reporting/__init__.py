"""The programme's report: what was done, for whom, at what cost and to what end, over a span of steps."""
