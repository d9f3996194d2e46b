"""Pin maps and rig descriptions, and the code that builds a rig from them."""
