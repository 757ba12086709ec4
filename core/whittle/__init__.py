"""The paper's mathematics: windows, optimism, the price, indices and regret. It may use the core's nouns."""
