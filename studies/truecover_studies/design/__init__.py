"""A checked study and its cells."""
