"""People's tables, split once into rows of typed cells."""
