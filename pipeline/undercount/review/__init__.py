"""Review classes, the sample, its candidates, the page and the answers."""
