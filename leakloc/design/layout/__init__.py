"""From node positions to the shortest set of pipes that serves them."""
