"""`explain`: what a sweep means, should find and will cost, said before it is run."""
