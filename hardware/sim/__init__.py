"""The simulated world. Actors never import it."""
