"""Dating moves. Each keeps every distance between tips, so none needs a likelihood."""
