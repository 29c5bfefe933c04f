"""Small random problems with bounds, kinks, flat places, unstable plants and odd units, and a referee for answers."""
