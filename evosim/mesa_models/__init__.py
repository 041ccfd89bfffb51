"""Mesa models: one over the compiled year, and one with an agent for each individual."""
