"""How the phases were laid out, and the weights that follow from it."""
