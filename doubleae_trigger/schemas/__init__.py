"""The types of every result. Each is a dictionary, as JSON holds it, and none needs NumPy. Private."""
