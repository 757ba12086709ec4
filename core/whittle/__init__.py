"""The paper's mathematics: windows, optimism, the price, indices and regret."""
