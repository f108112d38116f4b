"""Steps from one finite problem to another, each with its way back and its proof."""
