"""Kinds of file. Each yields tables of cells, and knows nothing of what a layout makes of them."""
