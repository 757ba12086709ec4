"""What every page shares: forms, links, visitors, words and charts."""
