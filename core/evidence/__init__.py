"""What can be told without a model: a control share's benefit, a trace's one-step effects, and broken data."""
