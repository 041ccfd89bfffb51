"""A result as one HTML page, which says in sentences what was simulated and what was found."""
