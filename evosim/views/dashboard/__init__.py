"""A scenario evolving live in a browser, as a Solara page over `evosim.Model`."""
